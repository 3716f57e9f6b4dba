// Memtables, freezes, and how the latest major compaction stands on each replica.
import { useState } from "preact/hooks";
import { api, body, inTenant, type Schema } from "../api";
import { bytes, count, distinct, moment, percent, plural, sum } from "../format";
import { Badge, Bar, Card, Empty, Facts, Failure, Grid, Loaded, Page } from "../parts/basics";
import { confirm } from "../parts/confirm";
import { Stream } from "../parts/fish";
import { JobPanel, useStart } from "../parts/job";
import { useResource } from "../resource";
import { link } from "../route";
import { useAccess } from "../session";

type Status = Schema["Compaction"];
type Replica = Schema["ReplicaCompaction"];

function reuse(replicas: Replica[]) {
  const reused = sum(replicas, (r) => r.macroblocks_reused);
  const blocks = reused + sum(replicas, (r) => r.macroblocks_rewritten);
  return blocks > 0 ? percent(reused / blocks) : "–";
}

export function CompactionPage({ tenant, query }: { tenant: string; query: URLSearchParams }) {
  const { admin } = useAccess();
  const action = useStart();
  const [full, setFull] = useState(false);
  const [rotating, setRotating] = useState(false);
  const scope = inTenant(tenant);
  const status = useResource(() => body(api.GET("/v1/tenants/{tenant}/compaction", scope)), [], {
    on: ["job", "node", "compaction"], every: (s) => (s.state === "compacting" || s.state === "verifying" ? 1000 : 3000),
  });
  const freeze = (spec: Schema["FreezeSpec"]) => action.start(() => api.POST("/v1/tenants/{tenant}/freezes", { ...scope, body: spec }));
  const tell = async (verb: "suspend" | "resume" | "clear-error") => {
    await api.POST(`/v1/tenants/{tenant}/compaction/${verb}`, scope);
    status.reload();
  };
  const clear = () => action.run(async () => {
    const text = "This repairs nothing, and afterwards a rebuild no longer knows which replicas are wrong.";
    if (await confirm({ title: "Forget the mismatches?", text, action: "Clear the error" })) await tell("clear-error");
  });
  const rebuild = async () => {
    const text = "Each replica in the minority is erased, and copied from the others.";
    if (await confirm({ title: "Rebuild the replicas?", text, action: "Rebuild" })) action.start(() => api.POST("/v1/tenants/{tenant}/compaction/rebuild", { ...scope, body: {} }));
  };
  return (
    <Page title="Compaction" tenant={tenant}>
      <Loaded from={status}>
        {(s) => (
          <>
            <Facts large of={[
              ["State", <Badge state={s.state} />],
              ["Checksums", s.frozen_scn ? <Badge state={s.checksum} /> : "–"],
              ["Macroblocks reused", reuse(s.replicas)],
              ["Stored, all replicas", bytes(sum(s.units, (u) => u.bytes))],
              ["Baseline", s.last_scn ? moment(s.last_scn / 1e6) : "none yet"],
            ]} />
            {s.checksum === "mismatch" && s.mismatches.length === 0 && (
              <p class="notice warn">The latest major found a mismatch, which has since been repaired or cleared. Run another to compare the replicas again.</p>
            )}
            {s.mismatches.length > 0 && (
              <Card title="Checksum mismatches" note="No major compaction starts until they are gone." actions={admin && <>
                {s.mismatches.some((m) => m.kind === "replica") && <button class="solid" onClick={() => void rebuild()}>Rebuild replicas</button>}
                <button class="danger" onClick={clear}>Clear the error</button>
              </>}>
                {s.mismatches.map((m, i) => <p key={i} class="notice bad">{m.detail}</p>)}
              </Card>
            )}
            <Card title="Memtables" note="A unit freezes by itself at the tick."
              actions={admin && <button aria-disabled={action.busy} onClick={() => freeze({ type: "minor" })}>Minor freeze</button>}>
              <Memtables units={s.units} />
            </Card>
            <Card title="Major compaction" note={s.job && <a href={link(["jobs", s.job])}>Job {s.job}</a>} actions={admin && <>
              <label class="inline"><input type="checkbox" checked={full} onChange={(e) => setFull(e.currentTarget.checked)} />Full</label>
              <label class="inline"><input type="checkbox" checked={rotating} onChange={(e) => setRotating(e.currentTarget.checked)} />Zone by zone</label>
              <button aria-disabled={action.busy} onClick={() => action.run(() => tell(s.suspended ? "resume" : "suspend"))}>{s.suspended ? "Resume merges" : "Suspend merges"}</button>
              <button class="solid" aria-disabled={action.busy} onClick={() => freeze({ type: "major", mode: full ? "full" : "incremental", rotating: rotating || undefined })}>Major freeze</button>
            </>}>
              {s.frozen_scn ? <Zones replicas={s.replicas} verified={s.checksum === "verified"} mismatches={s.mismatches} /> : <Empty title="No major compaction yet">One merges all writes into the baseline, and compares the replicas’ checksums.</Empty>}
            </Card>
          </>
        )}
      </Loaded>
      <Failure error={action.error} />
      <JobPanel query={query} />
    </Page>
  );
}

const Memtables = ({ units }: { units: Status["units"] }) => (
  <Grid label="Memtables" rows={units} columns={[
    ["Node", (u) => <b>{u.node}</b>],
    ["Zone", (u) => u.zone],
    ["Fill", (u) => !u.reachable ? <Badge state="unreachable" /> : (
      <div class="progress">
        <Bar label={`Memtable of ${u.node}`} share={u.memtable_bytes / u.memtable_limit} tick={u.freeze_trigger / u.memtable_limit} tone={u.memtable_bytes > 0.75 * u.memtable_limit ? "warn" : ""} />
        <span>{bytes(u.memtable_bytes)} of {bytes(u.memtable_limit)}</span>
      </div>
    ), "wide"],
    ["Minor freezes", (u) => (u.reachable ? count(u.minor_freezes) : "–"), "number"],
    ["Slowed writes", (u) => (u.reachable ? count(u.throttled_writes) : "–"), "number"],
    ["Stored", (u) => (u.reachable ? `${bytes(u.bytes)} in ${plural(u.files, "file")}` : "–"), "number"],
  ]} />
);

/** Every replica has answered a major that is verified, so one that is behind it came later, and is no part of its progress. */
const isNewer = (replica: Replica, verified: boolean) => verified && replica.state === "behind";

const isBlamed = (replica: Replica, mismatches: Status["mismatches"]) => mismatches.some((m) => m.ls_id === replica.ls_id && m.node === replica.node);

const Zones = ({ replicas, verified, mismatches }: { replicas: Replica[]; verified: boolean; mismatches: Status["mismatches"] }) => (
  <div class="zones">
    {distinct(replicas.map((r) => r.zone)).map((zone) => {
      const own = replicas.filter((r) => r.zone === zone);
      const share = sum(own, (r) => (isNewer(r, verified) ? 1 : r.progress)) / own.length;
      return (
        <section key={zone} class="zone" aria-label={`Zone ${zone}`}>
          <h3>Zone <b>{zone}</b></h3>
          <div class="progress"><Bar share={share} label={`Progress of ${zone}`} /><span>{percent(share)}</span></div>
          {own.map((r) => (
            <article key={`${r.ls_id} ${r.node}`} class="node">
              <header><Stream id={r.ls_id} /><small>on {r.node}</small><span class="push"><Badge state={isNewer(r, verified) ? "added since" : isBlamed(r, mismatches) ? "mismatch" : r.state} /></span></header>
              <footer class="spread">
                <code title="Checksum">{r.checksum || "no checksum yet"}</code>
                <span>{count(r.macroblocks_reused)} reused, {count(r.macroblocks_written)} written</span>
              </footer>
            </article>
          ))}
        </section>
      );
    })}
  </div>
);
