// The DDL editor. A statement is always planned first; the plan has the button that runs it.
import { useState } from "preact/hooks";
import { api } from "../api";
import { setQuery } from "../route";
import { Card, Failure, submit } from "./basics";
import { DatabasePicker, Editor, SubmitHint } from "./editor";
import { JobPanel, planOnly, useStart } from "./job";

export function DDLEditor({ tenant, databases, database, example, query }: { tenant: string; databases: string[]; database: string; example: string; query: URLSearchParams }) {
  const [draft, setDraft] = useState({ sql: "", database, check: true });
  const action = useStart();
  // A plan on the screen is always that of the text above it, which is therefore fixed while one is asked for.
  const edit = (change: Partial<typeof draft>) => {
    if (query.has("job")) setQuery({ job: "" });
    setDraft({ ...draft, ...(action.busy ? {} : change) });
  };
  const preview = () =>
    action.start(() => api.POST("/v1/tenants/{tenant}/ddl", {
      params: { path: { tenant }, query: { ...planOnly, check_data: draft.check } },
      body: { sql: draft.sql, database: draft.database },
    }));
  return (
    <>
      <Card title="Change the schema" note="See the method, the cost and the offending rows first. Writes go on throughout.">
        <form class="stack" onSubmit={submit(preview)}>
          <Editor label="DDL statement" value={draft.sql} example={example} edit={(sql) => edit({ sql })} />
          <div class="row">
            <button class="solid" aria-disabled={action.busy}>Preview</button>
            <SubmitHint />
            <label class="inline push"><input type="checkbox" checked={draft.check} onChange={(e) => edit({ check: e.currentTarget.checked })} />Look for offending rows</label>
            <DatabasePicker names={databases} value={draft.database} pick={(name) => edit({ database: name })} />
          </div>
        </form>
        <Failure error={action.error} />
      </Card>
      <JobPanel query={query} />
    </>
  );
}
