// Rates and latencies, from the differences between readings of the nodes' counters.
import { api, body, type Schema } from "./api";
import { sum } from "./format";
import { Store } from "./store";

export interface Point {
  time: number;
  /** Each second. */
  requests: number;
  errors: number;
  local: number;
  remote: number;
  distributed: number;
  /** In seconds; null when nothing ran. */
  median: number | null;
  p99: number | null;
}

type Counters = Schema["NodeTraffic"];

export const keptSeconds = 15 * 60;
const every = 2000;
export const traffic = new Store<{ points: Point[]; unreachable: string[]; error?: Error }>({ points: [], unreachable: [] });

const statements = (n: Counters) => n.local + n.remote + n.distributed;

/** Interpolates within the bucket, as Prometheus does. Beyond the last bound it gives that bound. */
function quantile(q: number, total: number, buckets: Schema["LatencyBucket"][]) {
  if (total === 0) return null;
  let below = { seconds: 0, count: 0 };
  for (const bucket of buckets) {
    if (bucket.count >= q * total) return below.seconds + ((bucket.seconds - below.seconds) * (q * total - below.count)) / (bucket.count - below.count);
    below = bucket;
  }
  return below.seconds;
}

function between(before: Schema["Traffic"], after: Schema["Traffic"]): Point {
  const time = Date.parse(after.time) / 1000;
  const seconds = time - Date.parse(before.time) / 1000;
  // A node that was silent has no baseline, and one whose counters fell has restarted.
  const pairs = after.nodes
    .filter((now) => !before.unreachable.includes(now.node))
    .map((now) => ({ now, then: before.nodes.find((n) => n.node === now.node && statements(n) <= statements(now)) }));
  const growth = (of: (n: Counters) => number) => sum(pairs, ({ now, then }) => Math.max(0, of(now) - (then ? of(then) : 0)));
  const bounds = after.nodes.find((n) => n.latency.length > 0)?.latency ?? [];
  const buckets = bounds.map((bound, i) => ({ seconds: bound.seconds, count: growth((n) => n.latency[i]?.count ?? 0) }));
  return {
    time,
    requests: growth((n) => statements(n) + (n.row_requests ?? 0)) / seconds,
    errors: growth((n) => n.errors) / seconds,
    local: growth((n) => n.local) / seconds,
    remote: growth((n) => n.remote) / seconds,
    distributed: growth((n) => n.distributed) / seconds,
    median: quantile(0.5, growth(statements), buckets),
    p99: quantile(0.99, growth(statements), buckets),
  };
}

/** Samples on every page, so that the charts have a past, until the function that it returns is called. */
export function watchTraffic() {
  let last: Schema["Traffic"] | undefined;
  let timer: number | undefined;
  const stopped = new AbortController();
  async function sample() {
    try {
      const reading = await body(api.GET("/v1/traffic", { signal: stopped.signal }));
      // Behind a proxy each reading may have another node's clock, and a chart's time must rise.
      if (last && Date.parse(reading.time) <= Date.parse(last.time)) return;
      const point = last && between(last, reading);
      const points = point ? [...traffic.value.points.filter((p) => p.time > point.time - keptSeconds), point] : [];
      last = reading;
      traffic.set({ points, unreachable: reading.unreachable });
    } catch (error) {
      if (!stopped.signal.aborted) traffic.set({ ...traffic.value, error: error as Error });
    } finally {
      if (!stopped.signal.aborted) timer = window.setTimeout(() => void sample(), every);
    }
  }
  void sample();
  return () => {
    stopped.abort();
    clearTimeout(timer);
    traffic.set({ points: [], unreachable: [] });
  };
}
