// The first page: the whole cluster, or as much of it as a tenant's token may see.
import { api, body, inTenant, listNodes, listStreams, Problem, type Schema } from "../api";
import { distinct, plural, sum } from "../format";
import { Card, Failure, Loaded, Page } from "../parts/basics";
import { Charts } from "../parts/charts";
import { JobPanel, planOnly, useStart } from "../parts/job";
import { type Host, isDead, Legend, type Placement, Topology } from "../parts/topology";
import { useResource } from "../resource";
import { link, route } from "../route";
import { useAccess } from "../session";

async function hostsOf(tenant: string): Promise<Host[]> {
  const { units } = await body(api.GET("/v1/tenants/{tenant}/compaction", inTenant(tenant)));
  return units.map((u) => ({ name: u.node, zone: u.zone, state: u.reachable ? "up" : "unreachable" }));
}

/** A tenant that has just been deleted has no streams. */
const streamsOf = (tenant: string) =>
  listStreams(tenant).catch((error: unknown) => {
    if (error instanceof Problem && error.body.status === 404) return [];
    throw error;
  });

function Health({ hosts, placements }: { hosts: Host[]; placements: Placement[] }) {
  const dead = hosts.filter(isDead);
  const leaderless = sum(placements, (p) => p.streams.filter((s) => !s.replicas.some((r) => r.role === "leader")).length);
  const troubles = [dead.length > 0 && `${dead.length} of ${plural(hosts.length, "node")} down`, leaderless > 0 && `${plural(leaderless, "log stream")} without a leader`].filter(Boolean);
  return <span role="status" class={`badge large ${troubles.length > 0 ? "bad" : "good"}`}>{troubles.join(", ") || "All nodes up"}</span>;
}

export function ClusterPage({ tenants }: { tenants: Schema["Tenant"][] }) {
  const { ownTenant, clusterAdmin } = useAccess();
  const action = useStart();
  // The two are read apart: a stream that looks for its leader must not hold up the news of a dead node.
  const hosts = useResource<Host[]>(() => (ownTenant ? hostsOf(ownTenant) : listNodes()), [], { on: ["node", "tenant", "log_stream"], every: 5000 });
  const names = tenants.map((t) => t.name);
  // Each tenant costs a request, so many are read less often.
  const every = Math.max(3000, 200 * names.length);
  const streams = useResource(() => Promise.all(names.map(streamsOf)), [names.join()], { on: ["node", "log_stream"], every });
  const placements = tenants.map((tenant, i) => ({ tenant, streams: streams.data?.[i] ?? [] }));
  const drain = ({ name, state }: Host) => state !== "draining" && (
    <button class="link" aria-label={`Drain ${name}`} aria-disabled={action.busy}
      onClick={() => action.start(() => api.DELETE("/v1/nodes/{name}", { params: { path: { name }, query: planOnly } }))}>Drain…</button>
  );
  return (
    <Page
      title={ownTenant ? "Overview" : "Cluster"}
      tenant={ownTenant}
      note={hosts.data && [
        plural(distinct(hosts.data.map((h) => h.zone)).length, "zone"), plural(hosts.data.length, "node"),
        plural(tenants.length, "tenant"), plural(sum(placements, (p) => p.streams.length), "log stream"),
      ].join(" · ")}
      actions={hosts.data && !hosts.error && <Health hosts={hosts.data} placements={placements} />}
    >
      <Failure error={action.error ?? (hosts.error ? undefined : streams.error)} />
      <JobPanel query={route.value.query} />
      <Card title="Placement" actions={<Legend />}>
        <Loaded from={hosts}>{(list) => <Topology hosts={list} placements={placements} action={clusterAdmin ? drain : undefined} />}</Loaded>
        {tenants.length === 0 && <p class="note">There is no tenant yet. {clusterAdmin && <a href={link(["tenants"])}>Create the first</a>}</p>}
      </Card>
      <Charts />
    </Page>
  );
}
