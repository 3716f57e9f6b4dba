// A tenant's tables: the list, and the page of one.
import { useState } from "preact/hooks";
import { all, api, listDatabases } from "../api";
import { count } from "../format";
import { Card, Empty, Grid, Loaded, Page } from "../parts/basics";
import { DDLEditor } from "../parts/ddl";
import { firstChoice } from "../parts/editor";
import { useResource } from "../resource";
import { link } from "../route";
import { useAccess } from "../session";
import { TablePage } from "./table";

const mostRows = 300;

export function TablesPage({ tenant, database, table, query }: { tenant: string; database?: string; table?: string; query: URLSearchParams }) {
  if (database === undefined || table === undefined) return <TableList tenant={tenant} query={query} />;
  return <TablePage key={link([database, table])} tenant={tenant} database={database} table={table} query={query} />;
}

async function listTables(tenant: string) {
  const databases = (await listDatabases(tenant)).map((d) => d.name);
  const lists = await Promise.all(databases.map(async (database) => {
    const tables = await all((query) => api.GET("/v1/tenants/{tenant}/databases/{database}/tables", { params: { path: { tenant, database }, query } }));
    return tables.map((t) => ({ ...t, database, name: t.name ?? "" }));
  }));
  return { databases, tables: lists.flat() };
}

function TableList({ tenant, query }: { tenant: string; query: URLSearchParams }) {
  const { admin } = useAccess();
  const [filter, setFilter] = useState("");
  const catalog = useResource(() => listTables(tenant), [], { on: ["table", "database"] });
  return (
    <Page title="Tables" tenant={tenant}>
      <Loaded from={catalog}>
        {({ databases, tables }) => {
          const found = tables.filter((t) => `${t.database}.${t.name}`.toLowerCase().includes(filter.toLowerCase()));
          return (
            <>
              <Card title="All tables" note={found.length > mostRows && `The first ${mostRows} of ${count(found.length)}; filter to see others.`}
                actions={tables.length > 0 && <input type="search" aria-label="Filter tables" placeholder="Filter" value={filter} onInput={(e) => setFilter(e.currentTarget.value)} />}>
                {tables.length === 0 && <Empty title="No tables yet">{admin ? "Create the first one below." : "An admin of the tenant can create one."}</Empty>}
                {tables.length > 0 && found.length === 0 && <Empty title={`No table’s name has “${filter}”`} />}
                {found.length > 0 && (
                  <Grid label="Tables" rows={found.slice(0, mostRows)} columns={[
                    ["Table", (t) => <a href={link(["tenants", tenant, "tables", t.database, t.name])}><b>{t.name}</b></a>],
                    ["Database", (t) => t.database],
                    ["Partitioning", (t) => <code class="clip">{t.partition_by || "–"}</code>, "wide"],
                    ["Table group", (t) => t.options?.table_group || "–"],
                    ["Columns", (t) => t.columns.length, "number"],
                    ["Indexes", (t) => t.indexes?.length ?? 0, "number"],
                    ["Tablets", (t) => count(t.tablets ?? 0), "number"],
                  ]} />
                )}
              </Card>
              {admin && (
                <DDLEditor tenant={tenant} databases={databases} database={firstChoice(databases)} query={query}
                  example="CREATE TABLE notes (id BIGINT PRIMARY KEY, body TEXT) PARTITION BY HASH(id) PARTITIONS 6" />
              )}
            </>
          );
        }}
      </Loaded>
    </Page>
  );
}
