// Tablets, bytes and weight of each log stream as bars: as they are, or before and after a plan.
import type { Schema } from "../api";
import { bytes, count } from "../format";
import { Bar } from "./basics";
import { hue, Stream } from "./fish";

type Load = Schema["StreamLoad"];

const measures = [["tablets", "Tablets", count], ["bytes", "Bytes", bytes], ["weight", "Weight", count]] as const;

export function Loads({ before, after }: { before?: Load[]; after: Load[] }) {
  const every = [...(before ?? []), ...after];
  const ids = [...new Set(every.map((load) => load.ls_id))].sort((a, b) => a - b);
  const most = (key: keyof Load) => Math.max(...every.map((load) => load[key]));
  const shown = measures.filter(([key]) => !before || key === "tablets" || most(key) > 0);
  return (
    <div class="scroll" tabIndex={0}>
      <table class="loads" aria-label={before ? "Loads before and after" : "Loads"}>
        <thead>
          <tr>
            <th scope="col">Log stream</th>
            {before && <td />}
            {shown.map(([key, title]) => <th key={key} scope="col">{title}</th>)}
          </tr>
        </thead>
        <tbody>
          {ids.map((id) => {
            const [was, is] = [before, after].map((loads) => loads?.find((load) => load.ls_id === id));
            return (
              <tr key={id} class={hue(id)}>
                <th scope="row"><Stream id={id} /> {before && !was && <span class="badge">new</span>}{!is && <span class="badge">removed</span>}</th>
                {before && <td class="when"><div>before</div><div>after</div></td>}
                {shown.map(([key, , format]) => {
                  const line = (load: Load | undefined, kind: string) => (
                    <div class={`load ${kind}`}><Bar share={(load?.[key] ?? 0) / most(key)} /><span>{load ? format(load[key]) : "–"}</span></div>
                  );
                  return <td key={key} class="measure">{before && line(was, "before")}{line(is, "after")}</td>;
                })}
              </tr>
            );
          })}
        </tbody>
      </table>
    </div>
  );
}
