import { api, type Schema } from "../api";
import { moment } from "../format";
import { Badge, Card, Empty, Failure, Grid, Page } from "../parts/basics";
import { JobPanel, planOnly, useStart } from "../parts/job";
import { ShapeForm } from "../parts/shape";
import { link } from "../route";
import { useAccess } from "../session";

export function TenantsPage({ tenants, query }: { tenants: Schema["Tenant"][]; query: URLSearchParams }) {
  const { clusterAdmin } = useAccess();
  const action = useStart();
  // Without the condition, a name that is taken would reshape that tenant.
  const create = (tenant: string, body: Schema["TenantSpec"]) =>
    action.start(async () => {
      if (tenants.some((t) => t.name === tenant)) throw new Error(`There is a tenant “${tenant}” already.`);
      return api.PUT("/v1/tenants/{tenant}", { params: { path: { tenant }, header: { "If-None-Match": "*" } }, body });
    });
  const remove = ({ name }: Schema["Tenant"]) => clusterAdmin && (
    <button class="link danger" aria-label={`Delete ${name}`} aria-disabled={action.busy}
      onClick={() => action.start(() => api.DELETE("/v1/tenants/{tenant}", { params: { path: { tenant: name }, query: { ...planOnly, allow_data_loss: true } } }))}>Delete…</button>
  );
  return (
    <Page title="Tenants" note="Each has its own units, log streams, databases and tokens.">
      <Card title="All tenants">
        {tenants.length === 0 ? <Empty title="No tenants yet">{clusterAdmin ? "Create the first one below." : "An admin of the cluster can create one."}</Empty> : (
          <Grid label="Tenants" rows={tenants} columns={[
            ["Name", (t) => <a href={link(["tenants", t.name])}><b>{t.name}</b></a>],
            ["State", (t) => <Badge state={t.state} />],
            ["Units", (t) => Object.entries(t.zones).map(([zone, n]) => `${zone}\u00a0×\u00a0${n}`).join(", "), "wide"],
            ["Primary zone", (t) => t.primary_zone],
            ["Memory of a unit", (t) => t.memory, "number"],
            ["Created", (t) => moment(t.created_at)],
            ["", remove],
          ]} />
        )}
      </Card>
      {clusterAdmin && <Card title="New tenant" note="A zone with no units gets no replicas."><ShapeForm busy={action.busy} send={create} /></Card>}
      <Failure error={action.error} />
      <JobPanel query={query} />
    </Page>
  );
}
