// Request rate, latency and plan types over time.
import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { duration, rounded } from "../format";
import { useStore } from "../store";
import { theme } from "../theme";
import { type Point, traffic } from "../traffic";
import { Card, Failure } from "./basics";

type Line = [key: Exclude<keyof Point, "time">, label: string, hue: number];

const perSecond = (n: number) => `${rounded(n)}/s`;
const height = 130;
/** The seconds that a chart spans while it has less to show. */
const leastSpan = 60;

export function Charts() {
  const { points, unreachable, error } = useStore(traffic);
  return (
    <>
      <Failure error={error} />
      <div class="charts">
        <Chart title="Requests" points={points} format={perSecond} floor={1} lines={[["requests", "all", 0], ["errors", "SQL errors", 4]]} />
        <Chart title="SQL latency" points={points} format={duration} floor={0.001} lines={[["median", "median", 0], ["p99", "p99", 1]]} />
        <Chart title="Plan types" points={points} format={perSecond} floor={1} lines={[["local", "local", 0], ["remote", "remote", 1], ["distributed", "distributed", 2]]} />
      </div>
      {unreachable.length > 0 && <p class="note">The charts leave out {unreachable.join(", ")}, which did not answer.</p>}
    </>
  );
}

function Chart({ title, points, lines, format, floor }: { title: string; points: Point[]; lines: Line[]; format: (n: number) => string; floor: number }) {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const [pointed, setPointed] = useState<number | undefined>(undefined);
  const shade = useStore(theme);

  // A canvas cannot follow the style sheet, so it is made anew with the theme.
  useEffect(() => {
    const element = box.current as HTMLDivElement;
    const style = getComputedStyle(element);
    const colour = (name: string) => style.getPropertyValue(`--${name}`);
    const axis = { stroke: colour("faint"), font: `11px ${style.fontFamily}`, ticks: { show: false } };
    const chart = new uPlot({
      width: element.clientWidth,
      height,
      padding: [8, 6, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      hooks: { setCursor: [(u) => setPointed(u.cursor.idx ?? undefined)] },
      scales: {
        x: { range: (u) => {
          const last = u.data[0].length > 0 ? Number(u.data[0][u.data[0].length - 1]) : Date.now() / 1000;
          return [Math.min(u.data[0][0] ?? last, last - leastSpan), last];
        } },
        y: { range: (_u, _min, max) => [0, Math.max(floor, (max || 0) * 1.1)] },
      },
      axes: [
        { ...axis, size: 24, space: 80, grid: { show: false }, values: (_, times) => times.map((t) => new Date(t * 1000).toTimeString().slice(0, 8)) },
        { ...axis, size: 52, space: 28, gap: 6, grid: { stroke: colour("line"), width: 1 }, values: (_, values) => values.map((v) => (v ? format(v) : "0")) },
      ],
      series: [{}, ...lines.map(([key, , hue]) => ({
        stroke: colour(`hue${hue}`), fill: `${colour(`hue${hue}`)}14`, width: 1.75,
        // Latencies have gaps, and a lone reading between two gaps draws no line.
        points: { show: key === "median" || key === "p99", size: 3, width: 0, fill: colour(`hue${hue}`) },
      }))],
    }, [[], ...lines.map(() => [])], element);
    plot.current = chart;
    const resizing = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height }));
    resizing.observe(element);
    return () => {
      resizing.disconnect();
      chart.destroy();
    };
  }, [shade]);
  useEffect(() => plot.current?.setData([points.map((p) => p.time), ...lines.map(([key]) => points.map((p) => p[key]))]), [points, shade]);

  const shown = points.at(pointed ?? -1);
  return (
    <Card title={title}>
      <dl class="readout">
        {lines.map(([key, label, hue]) => {
          const value = shown?.[key] ?? null;
          return <div key={key} class={`hue${hue}`}><dt>{label}</dt><dd>{value === null ? "–" : format(value)}</dd></div>;
        })}
      </dl>
      <div ref={box} class="plot" aria-hidden="true" />
    </Card>
  );
}
