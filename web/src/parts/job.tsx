// One job, live: a plan to apply, its progress, and its outcome. Every page that starts a job shows it with this.
import { useEffect, useRef } from "preact/hooks";
import { api, body, type Job, Problem, started } from "../api";
import { duration, percent, sentence } from "../format";
import { useAction, useResource } from "../resource";
import { link, setQuery } from "../route";
import { useAccess } from "../session";
import { mayDestroy } from "../sql";
import { Badge, Bar, Failure, Loaded, toneOf } from "./basics";
import { confirm } from "./confirm";
import { JobResult, type Result } from "./result";

const verbs = ["apply", "resume", "retry", "pause", "cancel"] as const;
type Verb = (typeof verbs)[number];

export const underWay = (job: Job) => ["planning", "pending", "running", "cancelling"].includes(job.state);

/** A statement stays as it was typed. */
export const titleOf = (job: Job) => ((job.result as Result).sql && job.summary) || sentence(job.summary || job.kind);

export const useJob = (id: string) =>
  useResource(() => body(api.GET("/v1/jobs/{id}", { params: { path: { id } } })), [id], { on: ["job"], every: (job) => (underWay(job) ? 1000 : undefined) });

/** The query of a request for a plan. One that takes longer is shown while it is made. */
export const planOnly = { plan: true, wait: "2s" };

/** Starts jobs from a page, and puts the latest into the address, where JobPanel finds it. */
export function useStart() {
  const action = useAction();
  const left = useRef(false);
  useEffect(() => () => void (left.current = true), []);
  const start = (request: () => Promise<{ data?: Job }>) =>
    action.run(async () => {
      setQuery({ job: "" });
      const { id } = await started(request());
      if (!left.current) setQuery({ job: id });
    });
  return { ...action, start };
}

async function agreed(job: Job, verb: Verb) {
  const code = (job.result as Result).sql || job.summary;
  const action = sentence(verb);
  if (verb === "pause") return true;
  if (verb === "cancel") {
    return !job.started_at || confirm({ title: `Cancel job ${job.id}?`, text: "The work that it has not yet swapped in is undone.", code, action: "Cancel the job" });
  }
  if (job.kind === "tenant" && job.summary.startsWith("delete ")) {
    return confirm({ title: "Delete this tenant?", text: "All its databases, rows and tokens go. This cannot be undone.", code, action, typed: job.tenant ?? undefined });
  }
  if (job.kind === "drain") return confirm({ title: "Remove this node?", text: "Its units move to other nodes. It then leaves the cluster and stops.", code, action });
  // A statement that the server has cut short may hide a DROP.
  if (job.kind === "ddl" && (mayDestroy(code) || code.endsWith("…"))) {
    return confirm({ title: "Run this statement?", text: "It may remove data, and that cannot be undone.", code, action });
  }
  return true;
}

export function JobView({ job, reload, close }: { job: Job; reload: () => void; close?: () => void }) {
  const access = useAccess();
  const action = useAction();
  const allowed = job.kind === "tenant" ? access.clusterAdmin : access.admin;
  const isPlan = job.state === "planned";
  const act = (verb: Verb) =>
    action.run(async () => {
      if (!(await agreed(job, verb))) return;
      await started(api.POST(`/v1/jobs/{id}/${verb}`, { params: { path: { id: job.id } } }));
      if (isPlan && verb === "cancel") close?.();
      reload();
    });
  const { sql } = job.result as Result;
  const label = (verb: Verb) => (isPlan && verb === "cancel" ? "Discard" : sentence(verb));
  return (
    <section class={`card job ${toneOf(job.state)}`} aria-label={`Job ${job.id}`}>
      <header>
        <span role="status"><Badge state={job.state} /></span>
        <h2 class={sql ? "code" : ""}>{titleOf(job)}</h2>
        <div class="note">{close && <a href={link(["jobs", job.id])}>Job {job.id}</a>}</div>
        <div class="row">
          {verbs.filter((verb) => allowed && job.actions.includes(verb)).map((verb) => (
            <button key={verb} class={verb === "apply" || verb === "resume" ? "solid" : ""} aria-disabled={action.busy} onClick={() => act(verb)}>{label(verb)}</button>
          ))}
          {close && !(isPlan && allowed) && <button onClick={close}>Close</button>}
        </div>
      </header>
      {sql && sql !== job.summary && <pre tabIndex={0} role="group" aria-label="Statement">{sql}</pre>}
      <Failure error={action.error} />
      {job.error && job.state !== "cancelled" && <Failure error={new Problem({ ...job.error, status: 409 })} />}
      {job.blocker && <p class="notice warn">{sentence(job.blocker)}</p>}
      {!isPlan && (
        <div class="progress">
          <Bar share={job.progress} label="Progress" tone={toneOf(job.state)} />
          <span>
            {percent(job.progress)}
            {job.eta_seconds !== null && ` · about ${duration(job.eta_seconds)} left`}
            {job.started_at && job.finished_at && ` · took ${duration((Date.parse(job.finished_at) - Date.parse(job.started_at)) / 1000)}`}
          </span>
        </div>
      )}
      <JobResult job={job} />
      {job.steps.length > 0 && (
        <ol class="steps" aria-label="Steps">
          {job.steps.map((step, i) => (
            <li key={i} class={step.state === "pending" || isPlan ? "" : toneOf(step.state)}>
              <i role="img" aria-label={step.state} /><b>{step.name}</b><span>{step.detail}</span>
            </li>
          ))}
        </ol>
      )}
    </section>
  );
}

/** The job that the address names, if any. */
export function JobPanel({ query }: { query: URLSearchParams }) {
  const id = query.get("job");
  return id ? <OpenJob key={id} id={id} /> : null;
}

function OpenJob({ id }: { id: string }) {
  const job = useJob(id);
  const top = useRef<HTMLDivElement>(null);
  useEffect(() => top.current?.scrollIntoView({ block: "nearest" }), [job.data === undefined]);
  return (
    <div ref={top} class="stack">
      <Loaded from={job}>{(data) => <JobView job={data} reload={() => job.reload()} close={() => setQuery({ job: "" })} />}</Loaded>
    </div>
  );
}
