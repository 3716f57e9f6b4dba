import { api, body, type Job } from "../api";
import { duration, moment, percent } from "../format";
import { Badge, Bar, Card, Empty, Facts, Grid, Loaded, Page, toneOf } from "../parts/basics";
import { JobView, titleOf, underWay, useJob } from "../parts/job";
import { useResource } from "../resource";
import { link, setQuery } from "../route";

const states: Job["state"][] = ["planning", "planned", "pending", "running", "paused", "cancelling", "succeeded", "failed", "cancelled"];
const limit = 50;

export function JobsPage({ query }: { query: URLSearchParams }) {
  const state = states.find((s) => s === query.get("state"));
  const cursor = query.get("cursor") ?? undefined;
  const jobs = useResource(() => body(api.GET("/v1/jobs", { params: { query: { state, cursor, limit } } })), [state, cursor], {
    on: ["job"], every: (list) => (list.items.some(underWay) ? 1000 : undefined),
  });
  const page = (at: string) => link(["jobs"], { state: state ?? "", cursor: at });
  return (
    <Page title="Jobs" note="Every change is a job. It says what it waits for, and survives the death of any node.">
      <Card title="Newest first" actions={
        <select aria-label="State" value={state ?? ""} onChange={(e) => setQuery({ state: e.currentTarget.value, cursor: "" })}>
          <option value="">All states</option>
          {states.map((s) => <option key={s}>{s}</option>)}
        </select>
      }>
        <Loaded from={jobs}>
          {({ items, next }) => items.length === 0 ? <Empty title={`No ${state ?? ""} jobs`}>Scaling, balancing, schema changes and freezes show up here.</Empty> : (
            <>
              <Grid label="Jobs" rows={items} columns={[
                ["Job", (j) => j.id, "number"],
                ["State", (j) => <Badge state={j.state} />],
                ["Summary", (j) => <><a class="clip" href={link(["jobs", j.id])}>{titleOf(j)}</a><small>{j.blocker ?? (j.state === "failed" && j.error?.detail)}</small></>, "wide"],
                ["Tenant", (j) => j.tenant ?? "–"],
                ["Progress", (j) => j.state !== "planned" && (
                  <div class="progress brief"><Bar share={j.progress} tone={toneOf(j.state)} /><span>{percent(j.progress)}{j.eta_seconds !== null && `, ${duration(j.eta_seconds)} left`}</span></div>
                )],
                ["Created", (j) => moment(j.created_at)],
              ]} />
              {(cursor ?? next) && <div class="row">{cursor && <a class="button" href={page("")}>Newest</a>}{next && <a class="button" href={page(next)}>Older</a>}</div>}
            </>
          )}
        </Loaded>
      </Card>
    </Page>
  );
}

export function JobPage({ id }: { id: string }) {
  const job = useJob(id);
  return (
    <Page title={`Job ${id}`} actions={<a class="button" href={link(["jobs"])}>All jobs</a>}>
      <Loaded from={job}>
        {(j) => (
          <>
            <Facts of={[
              ["Kind", j.kind],
              ["Tenant", j.tenant ? <a href={link(["tenants", j.tenant])}>{j.tenant}</a> : "the cluster"],
              ["Asked by", j.created_by],
              ["Created", moment(j.created_at)],
              ["Started", j.started_at ? moment(j.started_at) : "–"],
              ["Finished", j.finished_at ? moment(j.finished_at) : "–"],
            ]} />
            <JobView key={id} job={j} reload={() => job.reload()} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
