// One table: its schema, where its partitions live, and the editor that changes it.
import { all, api, body, listStreams, type Schema } from "../api";
import { bytes, count, plural, sum } from "../format";
import { Card, Facts, Grid, Loaded, Page } from "../parts/basics";
import { DDLEditor } from "../parts/ddl";
import { hue, Stream } from "../parts/fish";
import { useResource } from "../resource";
import { link } from "../route";
import { useAccess } from "../session";
import { cellText, quote } from "../sql";

type Tablet = Schema["Tablet"];

export function TablePage({ tenant, database, table, query }: { tenant: string; database: string; table: string; query: URLSearchParams }) {
  const { admin } = useAccess();
  const shape = useResource(() => body(api.GET("/v1/tenants/{tenant}/databases/{database}/tables/{table}", { params: { path: { tenant, database, table } } })), [], { on: ["table"] });
  const places = useResource(() => Promise.all([
    all((page) => api.GET("/v1/tenants/{tenant}/tablets", { params: { path: { tenant }, query: { ...page, database, table } } })),
    listStreams(tenant),
  ]), [], { on: ["table", "log_stream", "node"], every: 10_000 });
  const tablets = places.data?.[0];
  return (
    <Page title={`${database}.${table}`} tenant={tenant} actions={<>
      <a class="button" href={link(["tenants", tenant, "tables"])}>All tables</a>
      <a class="button" href={link(["tenants", tenant, "sql"], { database, sql: `SELECT * FROM ${quote(table)} LIMIT 100` })}>Query</a>
    </>}>
      <Loaded from={shape}>
        {(t) => (
          <>
            <Facts large of={[
              ["Rows", tablets ? count(sum(tablets, (p) => (p.index ? 0 : p.rows))) : "–"],
              ["Data", tablets ? bytes(sum(tablets, (p) => p.bytes)) : "–"],
              ["Tablets", count(t.tablets ?? 0)],
              ["Table group", t.options?.table_group || "none"],
              ["Compression", t.options?.compression ?? "–"],
            ]} />
            <Card title="Partitions" note={<code class="clip">{t.partition_by || "Not partitioned"}</code>}>
              <Loaded from={places}>{([list, streams]) => <PartitionMap tablets={list} streams={streams} />}</Loaded>
            </Card>
            <Definition table={t} />
          </>
        )}
      </Loaded>
      {admin && shape.data && <DDLEditor tenant={tenant} databases={[database]} database={database} query={query} example={`ALTER TABLE ${quote(table)} ADD COLUMN note VARCHAR(200)`} />}
    </Page>
  );
}

const mostTiles = 120;

function PartitionMap({ tablets, streams }: { tablets: Tablet[]; streams: Schema["LogStream"][] }) {
  const largest = tablets.reduce((most, t) => Math.max(most, t.bytes), 1);
  return (
    <div class="lanes">
      {streams.map((stream) => {
        const own = tablets.filter((t) => t.ls_id === stream.id);
        const leader = stream.replicas.find((r) => r.role === "leader");
        return (
          <section key={stream.id} class={`lane ${hue(stream.id)}`} aria-label={`Log stream ${stream.id}`}>
            <header>
              <Stream id={stream.id} />
              <small title={`Replicas on ${stream.replicas.map((r) => r.node).join(", ")}`}>{leader ? `led by ${leader.node} in ${leader.zone}` : "no leader"}</small>
            </header>
            <ul>
              {own.slice(0, mostTiles).map((t) => (
                <li key={t.id} class={t.index ? "index" : ""} title={`Tablet ${t.id}: ${plural(t.rows, "row")}${t.weight ? `, weight ${count(t.weight)}` : ""}`}>
                  <b>{[t.index, t.subpartition ?? t.partition].filter(Boolean).join(" ") || "all rows"}</b>
                  <small>{bytes(t.bytes)}</small>
                  <i style={{ width: `${(100 * t.bytes) / largest}%` }} />
                </li>
              ))}
            </ul>
            {own.length === 0 && <p class="note">None here</p>}
            {own.length > mostTiles && <p class="note">and {count(own.length - mostTiles)} more</p>}
          </section>
        );
      })}
    </div>
  );
}

function Definition({ table }: { table: Schema["Table"] }) {
  const keys = [
    ...(table.primary_key?.length ? [{ name: "PRIMARY", kind: "primary key", on: table.primary_key.join(", ") }] : []),
    ...(table.indexes ?? []).map((i) => ({ name: i.name, kind: `${i.global ? "global" : "local"} ${i.unique ? "unique " : ""}index`, on: i.columns.join(", ") })),
    ...(table.foreign_keys ?? []).map((f) => ({ name: f.name, kind: "foreign key", on: `${f.columns.join(", ")} → ${f.parent_table} (${f.parent_columns.join(", ")})` })),
    ...(table.checks ?? []).map((c) => ({ name: c.name, kind: c.enforced === false ? "check, not enforced" : "check", on: c.expression })),
  ];
  const details = (c: Schema["ColumnShape"]) => [
    c.nullable === false && "not null", c.auto_increment && "auto increment",
    c.default !== undefined && c.default !== null && `default ${cellText(c.default)}`, c.default_expression && `default ${c.default_expression}`,
    c.on_update && `on update ${c.on_update}`, c.generated && `${c.stored ? "stored" : "virtual"} as ${c.generated}`, c.comment && `“${c.comment}”`,
  ].filter(Boolean).join(", ");
  return (
    <div class="pair">
      <Card title="Columns">
        <Grid label="Columns" rows={table.columns} columns={[["Name", (c) => <b>{c.name}</b>], ["Type", (c) => <code>{c.type}</code>], ["Details", details, "wide"]]} />
      </Card>
      <Card title="Keys and constraints">
        {keys.length === 0 ? <p class="note">None</p> : (
          <Grid label="Keys" rows={keys} columns={[["Name", (k) => <b>{k.name}</b>], ["Kind", (k) => k.kind], ["On", (k) => <code>{k.on}</code>, "wide"]]} />
        )}
        <details><summary>As SQL</summary><pre>{table.create_sql}</pre></details>
      </Card>
    </div>
  );
}
