// The SQL console. A link may fill the editor in, but never runs it.
import { useEffect, useState } from "preact/hooks";
import { api, body, inTenant, type Schema } from "../api";
import { count, duration, plural } from "../format";
import { Card, type Column, Empty, Failure, Grid, Page, submit } from "../parts/basics";
import { confirm } from "../parts/confirm";
import { DatabasePicker, Editor, firstChoice, SubmitHint, useDatabases } from "../parts/editor";
import { useAction } from "../resource";
import { session } from "../session";
import { cellText, mayDestroy, parseResults } from "../sql";

const mostRows = 1000;

/** Each tenant's text, while the user looks at other pages. It may hold secrets, so it is stored nowhere. */
const drafts = new Map<string, { sql: string; database: string }>();
session.subscribe(() => drafts.clear());

export function ConsolePage({ tenant, query }: { tenant: string; query: URLSearchParams }) {
  const linked = query.has("sql") ? { sql: query.get("sql") ?? "", database: query.get("database") ?? "" } : undefined;
  const [draft, setDraft] = useState(linked ?? drafts.get(tenant) ?? { sql: "", database: "" });
  useEffect(() => linked && setDraft(linked), [query.toString()]);
  drafts.set(tenant, draft);
  const [answer, setAnswer] = useState<{ results: Schema["Result"][]; seconds: number } | undefined>(undefined);
  const action = useAction();
  const names = useDatabases(tenant).data?.map((d) => d.name) ?? [];
  const { sql } = draft;
  const database = draft.database || firstChoice(names);
  const run = () =>
    action.run(async () => {
      const question = { title: "Run this SQL?", text: "It may remove or overwrite data, and that cannot be undone.", code: sql, action: "Run" };
      if (mayDestroy(sql) && !(await confirm(question))) return;
      setAnswer(undefined);
      const began = performance.now();
      const text = await body(api.POST("/v1/tenants/{tenant}/sql", { ...inTenant(tenant), body: { sql, database }, parseAs: "text" }));
      setAnswer({ seconds: (performance.now() - began) / 1000, results: parseResults(text).results });
    });
  return (
    <Page title="SQL" tenant={tenant} note="One run is one session: a transaction that is left open is rolled back.">
      <form class="card" onSubmit={submit(run)}>
        <Editor label="SQL" value={sql} example="SHOW TABLES" edit={(text) => setDraft({ ...draft, sql: text })} />
        <div class="row">
          <button class="solid" aria-disabled={action.busy}>Run</button>
          <SubmitHint />
          <span class="note" role="status">{answer ? `${plural(answer.results.length, "statement")} in ${duration(answer.seconds)}` : action.busy && "Waiting…"}</span>
          <span class="push"><DatabasePicker names={[...new Set([...names, database])]} value={database} pick={(name) => setDraft({ sql, database: name })} /></span>
        </div>
      </form>
      <Failure error={action.error} />
      {answer?.results.map((result, i, every) => <Answer key={i} title={every.length > 1 ? `Result ${i + 1}` : "Result"} result={result} />)}
      {!answer && !action.error && !action.busy && <Empty title="Results appear here">Separate statements with semicolons.</Empty>}
    </Page>
  );
}

function Answer({ title, result: { columns, rows, warnings, ...result } }: { title: string; result: Schema["Result"] }) {
  const outcome = columns.length === 0
    ? `${plural(result.affected_rows, "row")} affected${result.last_insert_id ? `, last insert id ${cellText(result.last_insert_id)}` : ""}`
    : rows.length > mostRows ? `The first ${count(mostRows)} of ${plural(rows.length, "row")}` : plural(rows.length, "row");
  return (
    <Card title={title} note={`${outcome} · ${result.plan_type} plan on ${result.node}`}>
      {warnings.map((w, i) => <p key={i} class="notice warn"><span>{w.message} <small>MySQL {w.mysql_errno}</small></span></p>)}
      {columns.length > 0 && (
        <div class="rows">
          <Grid label={title} rows={rows.slice(0, mostRows)} columns={columns.map(({ name, type }, i): Column<unknown[]> => [
            name,
            (row) => (row[i] === null ? <i class="null">NULL</i> : <span title={/^(var)?binary|^\w*blob/.test(type) ? "In base64" : undefined}>{cellText(row[i])}</span>),
            /^(\w*int|decimal|float|double)\b/.test(type) ? "number" : undefined,
          ])} />
        </div>
      )}
    </Card>
  );
}
