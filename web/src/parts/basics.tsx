// The pieces that every page is made of.
import type { ComponentChildren } from "preact";
import { useEffect } from "preact/hooks";
import { Problem } from "../api";
import type { Resource } from "../resource";
import { Logo } from "./fish";

interface Titled {
  title: string;
  note?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function Page({ title, tenant, note, actions, children }: Titled & { tenant?: string }) {
  useEffect(() => {
    document.title = [title, tenant, "Shoal"].filter(Boolean).join(" · ");
  }, [title, tenant]);
  return (
    <>
      <header class="heading">
        <div>
          <h1>{tenant && <span>{tenant} / </span>}{title}</h1>
          {note && <p>{note}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </>
  );
}

export const Card = ({ title, note, actions, children }: Titled) => (
  <section class="card" aria-label={title}>
    <header>
      <h2>{title}</h2>
      <div class="note">{note}</div>
      {actions && <div class="row">{actions}</div>}
    </header>
    {children}
  </section>
);

export const Empty = ({ title, children }: Titled) => (
  <div class="empty"><Logo /><strong>{title}</strong><p>{children}</p></div>
);

export function Failure({ error, retry }: { error?: Error; retry?: () => void }) {
  if (!error) return null;
  const { code, mysql_errno, statement } = error instanceof Problem ? error.body : ({} as Partial<Problem["body"]>);
  const where = statement && statement > 1 && `in statement ${statement}; those before it have run`;
  return (
    <div class="notice bad" role="alert">
      <span>{error.message} <small>{[code, mysql_errno && `MySQL ${mysql_errno}`, where].filter(Boolean).join(" · ")}</small></span>
      {retry && <button onClick={retry}>Try again</button>}
    </div>
  );
}

/** Shows a resource once it is there. After a failed reading it shows the error above what is known, unless the thing is gone. */
export function Loaded<T>({ from, children }: { from: Resource<T>; children: (data: T) => ComponentChildren }) {
  const gone = from.error instanceof Problem && from.error.body.status === 404;
  return (
    <>
      <Failure error={from.error} retry={gone ? undefined : () => from.reload()} />
      {from.data === undefined ? !from.error && <p class="loading" aria-busy="true">Loading…</p> : !gone && children(from.data)}
    </>
  );
}

const tones = {
  good: ["up", "ready", "succeeded", "verified", "merged", "balanced", "instant"],
  busy: ["running", "pending", "planning", "planned", "creating", "compacting", "verifying", "merging", "check", "build"],
  warn: ["paused", "cancelling", "draining", "deleting", "suspended", "behind", "unbalanced", "rewrite"],
  bad: ["down", "failed", "error", "mismatch", "unreachable"],
};

export const toneOf = (state: string) => Object.entries(tones).find(([, states]) => states.includes(state))?.[0] ?? "";
export const Badge = ({ state }: { state: string }) => <span class={`badge ${toneOf(state)}`}>{state}</span>;

const width = (share: number) => `${Math.min(1, share || 0) * 100}%`;

/** A bar filled from 0 to 1, with an optional tick. Without a label it only adorns the figure beside it. */
export const Bar = ({ share, label, tick, tone = "" }: { share: number; label?: string; tick?: number; tone?: string }) => (
  <div class={`bar ${tone}`} {...(label && { role: "progressbar", "aria-label": label, "aria-valuenow": Math.floor((share || 0) * 100) })}>
    {share > 0 && <i style={{ width: width(share) }} />}
    {tick !== undefined && <b style={{ left: width(tick) }} />}
  </div>
);

export type Fact = [label: string, value: ComponentChildren];

export const Facts = ({ of, large }: { of: Fact[]; large?: boolean }) => (
  <dl class={large ? "facts large" : "facts"}>
    {of.map(([label, value]) => <div key={label}><dt>{label}</dt><dd>{value}</dd></div>)}
  </dl>
);

export type Column<T> = [title: string, cell: (item: T) => ComponentChildren, kind?: "number" | "wide"];

/** A table that scrolls within its card, also from the keyboard. */
export function Grid<T>({ label, rows, columns }: { label: string; rows: T[]; columns: Column<T>[] }) {
  return (
    <div class="scroll" tabIndex={0}>
      <table aria-label={label}>
        <thead><tr>{columns.map(([title, , kind], i) => <th key={i} scope="col" class={kind}>{title}</th>)}</tr></thead>
        <tbody>
          {rows.map((row, r) => <tr key={r}>{columns.map(([, cell, kind], i) => <td key={i} class={kind}>{cell(row)}</td>)}</tr>)}
        </tbody>
      </table>
    </div>
  );
}

export const Field = ({ label, children }: { label: string; children: ComponentChildren }) => (
  <label class="field"><span>{label}</span>{children}</label>
);

/** A form's submit handler: the page stays, and work runs. */
export const submit = (work: () => void) => (event: Event) => {
  event.preventDefault();
  work();
};
