// A job's result: estimates in a plan, measurements afterwards. Its fields depend on the kind of job.
import type { Job, Schema } from "../api";
import { bytes, count, moment, plural, sentence, words } from "../format";
import { link } from "../route";
import { Badge, type Column, type Fact, Facts, Grid } from "./basics";
import { Stream } from "./fish";
import { Loads } from "./loads";

interface Move { tablet: number; database: string; table: string; index: string; partition: string; from: number; to: number; bytes: number; reason: string }
interface Shift { tenant: string; zone: string; from: string | null; to: string | null }

/** The fields that are drawn in a way of their own. Every other is listed as it comes. */
export interface Result {
  method?: string;
  sql?: string;
  warnings?: string[] | null;
  violations?: { code: string; detail: string }[] | null;
  before?: Schema["StreamLoad"][] | null;
  after?: Schema["StreamLoad"][] | null;
  moves?: Move[] | null;
  units?: (Shift & { reason: string })[] | number | null;
  /** Those that move, or in a rebuild those that are copied anew where they are. */
  replicas?: (Shift & { ls_id: number; bytes: number; node?: string })[] | number | null;
  /** The job of each tenant, in a major of all. */
  jobs?: Record<string, string> | null;
  mismatches?: Schema["Mismatch"][] | null;
}

const methods: Record<string, string | undefined> = {
  instant: "Changes only the catalog.",
  check: "Reads every row.",
  build: "Writes new indexes.",
  rewrite: "Copies the table and its indexes.",
};

/** The server lists no more violations than this. */
const mostViolations = 100;
const mostRows = 500;

/** A plan's figures are of work that is still to do. */
const estimates = new Map([["tablets_moved", "Tablets to move"], ["bytes_moved", "Bytes to move"], ["rows", "Rows to read"], ["bytes", "Bytes to read"]]);

function factOf(job: Job, name: string, value: unknown): Fact[] {
  const estimated = job.state === "planned" && (job.kind === "ddl" || name.endsWith("_moved"));
  const label = (estimated ? estimates.get(name) : undefined) ?? (name === "bom" ? "Byte order mark" : sentence(words(name)));
  if (value === null || value === "" || name === "sql" || name === "method") return [];
  if (typeof value === "number") {
    if (name.endsWith("_scn")) return value ? [["Snapshot", moment(value / 1e6)]] : [];
    return [[label, name.includes("bytes") ? bytes(value) : name.endsWith("id") ? value : count(value)]];
  }
  if (typeof value === "boolean") return [[label, value ? "yes" : "no"]];
  if (typeof value === "string" && name.endsWith("_at")) return [[label, moment(value)]];
  if (typeof value === "string") return [[label, name === "strategy" ? words(value).replace("ls balance by ", "") : name === "checksum" ? <Badge state={value} /> : value]];
  if (["warnings", "violations", "before", "after", "moves", "units", "replicas", "jobs", "mismatches"].includes(name)) return [];
  if (!Array.isArray(value)) return Object.entries(value as object).flatMap(([part, inner]) => factOf(job, part, inner));
  const items: unknown[] = value;
  return items.length > 0 ? [[label, items.map((item) => (typeof item === "string" ? item : JSON.stringify(item))).join(", ")]] : [];
}

function Listing<T>({ noun, rows, columns }: { noun: string; rows?: T[] | number | null; columns: Column<T>[] }) {
  if (!Array.isArray(rows) || rows.length === 0) return null;
  return (
    <details>
      <summary>{plural(rows.length, noun)}</summary>
      <Grid label={`${noun}s`} rows={rows.slice(0, mostRows)} columns={columns} />
      {rows.length > mostRows && <p class="note">These are the first {mostRows}.</p>}
    </details>
  );
}

const stream: Column<{ ls_id: number }> = ["Log stream", (r) => <Stream id={r.ls_id} />];
const shift: Column<Shift>[] = [["Tenant", (s) => s.tenant], ["Zone", (s) => s.zone], ["From", (s) => s.from ?? "–"], ["To", (s) => s.to ?? "–"]];

export function JobResult({ job }: { job: Job }) {
  const { method, warnings, violations, before, after, moves, units, replicas, jobs, mismatches } = job.result as Result;
  const facts = Object.entries(job.result).flatMap(([name, value]) => factOf(job, name, value));
  if (method) facts.unshift(["Method", <><Badge state={method} /> <small>{methods[method]}</small></>]);
  const parts = Object.entries(jobs ?? {}).map(([tenant, id]) => <a key={id} href={link(["jobs", id])}>{tenant}</a>);
  if (parts.length > 0) facts.push(["Jobs of tenants", <span class="row">{parts}</span>]);
  return (
    <>
      {facts.length > 0 && <Facts of={facts} />}
      {warnings?.map((warning) => <p key={warning} class="notice warn">{warning}</p>)}
      {violations?.length === 0 && <p class="notice good">Every row fits the new definition.</p>}
      {violations && violations.length > 0 && (
        <>
          <p class="notice bad">{violations.length >= mostViolations && "At least "}{plural(violations.length, "row")} would make this fail.</p>
          <Grid label="Offending rows" rows={violations} columns={[["Problem", (v) => words(v.code)], ["Row", (v) => v.detail, "wide"]]} />
        </>
      )}
      {before && after && before.length > 0 && <Loads before={before} after={after} />}
      <Listing noun="difference" rows={mismatches} columns={[["Table", (m) => m.table], ["What differs", (m) => m.detail, "wide"]]} />
      <Listing noun="tablet move" rows={moves} columns={[
        ["Tablet", (m) => m.tablet], ["Of", (m) => [`${m.database}.${m.table}`, m.index, m.partition].filter(Boolean).join(" "), "wide"],
        ["From", (m) => <Stream id={m.from} />], ["To", (m) => <Stream id={m.to} />], ["Bytes", (m) => bytes(m.bytes), "number"], ["Reason", (m) => words(m.reason)],
      ]} />
      <Listing noun="unit change" rows={units} columns={[...shift, ["Reason", (u) => words(u.reason)]]} />
      <Listing noun="replica change" rows={replicas} columns={job.kind === "rebuild"
        ? [stream, ["Rebuilt on", (r) => r.node, "wide"]]
        : [stream, ...shift, ["Bytes", (r) => bytes(r.bytes), "number"]]} />
    </>
  );
}
