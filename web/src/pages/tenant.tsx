// A tenant's loads, and the plans that change them.
import { api, body, inTenant, type Schema } from "../api";
import { bytes, count, plural, sentence, sum } from "../format";
import { Badge, Card, Facts, Failure, Loaded, Page } from "../parts/basics";
import { JobPanel, planOnly, useStart } from "../parts/job";
import { Loads } from "../parts/loads";
import { ShapeForm } from "../parts/shape";
import { useResource } from "../resource";
import { link, setQuery } from "../route";
import { useAccess } from "../session";

export function TenantPage({ tenant, query }: { tenant: Schema["Tenant"]; query: URLSearchParams }) {
  const access = useAccess();
  const action = useStart();
  const balance = useResource(() => body(api.GET("/v1/tenants/{tenant}/balance", inTenant(tenant.name))), [], {
    on: ["job", "table", "table_group", "log_stream", "node"], every: 10_000,
  });
  const params = { path: { tenant: tenant.name }, query: planOnly };
  const loads = balance.data?.log_streams;
  return (
    <Page title="Balance" tenant={tenant.name} actions={tenant.state !== "ready" && <Badge state={tenant.state} />}>
      <Facts large of={[
        ["Units", tenant.units.length],
        ["Log streams", loads?.length ?? "–"],
        ["Tablets", loads ? count(sum(loads, (l) => l.tablets)) : "–"],
        ["Data", loads ? bytes(sum(loads, (l) => l.bytes)) : "–"],
        ["Primary zone", tenant.primary_zone],
      ]} />
      <Loaded from={balance}>
        {(status) => (
          <Card
            title="Log streams"
            note={<><Badge state={status.balanced ? "balanced" : "unbalanced"} /> {status.tablets_to_move > 0 && `${plural(status.tablets_to_move, "tablet")} to move, ${bytes(status.bytes_to_move)}`}</>}
            actions={access.admin && (
              <button class={status.balanced || query.has("job") ? "" : "solid"} aria-disabled={action.busy}
                onClick={() => action.start(() => api.POST("/v1/tenants/{tenant}/balance", { params }))}>Preview balancing</button>
            )}
          >
            <Loads after={status.log_streams} />
            {status.reasons.length > 0 && <ul class="reasons">{status.reasons.map((reason) => <li key={reason}>{sentence(reason)}</li>)}</ul>}
            {status.limits.map((limit) => <p key={limit} class="notice warn">{sentence(limit)}</p>)}
            {status.job && status.job !== query.get("job") && <p class="notice"><span><a href={link(["jobs", status.job])}>Job {status.job}</a> is moving this tenant’s data.</span></p>}
          </Card>
        )}
      </Loaded>
      {access.clusterAdmin && (
        <Card title="Scale" note="Nothing changes until you apply the plan.">
          <ShapeForm tenant={tenant} busy={action.busy} edited={() => setQuery({ job: "" })}
            send={(_, spec) => action.start(() => api.PUT("/v1/tenants/{tenant}", { params: { ...params, header: { "If-Match": "*" } }, body: spec }))} />
        </Card>
      )}
      <Failure error={action.error} />
      <JobPanel query={query} />
    </Page>
  );
}
