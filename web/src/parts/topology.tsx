// The picture of zones, their nodes, the units on those, and each unit's replicas.
import type { ComponentChildren } from "preact";
import type { Schema } from "../api";
import { byName, bytes, distinct, moment } from "../format";
import { link } from "../route";
import { Badge, Bar } from "./basics";
import { Fish, hue } from "./fish";

/** A tenant's token knows no more of a node than its name, its zone and whether it answers. */
export type Host = { name: string; zone: string; state: string } & Partial<Omit<Schema["Node"], "state">>;

export interface Placement {
  tenant: Schema["Tenant"];
  streams: Schema["LogStream"][];
}

export const isDead = (host: Host) => host.state === "down" || host.state === "unreachable" || Boolean(host.down_since);

export const Legend = () => (
  <span class="legend hue-none">
    {(["leader", "follower", "learner"] as const).map((role) => <span key={role}><Fish role={role} />{role}</span>)}
  </span>
);

export function Topology({ hosts, placements, action }: { hosts: Host[]; placements: Placement[]; action?: (host: Host) => ComponentChildren }) {
  return (
    <div class="zones">
      {distinct(hosts.map((h) => h.zone)).map((zone) => (
        <section key={zone} class="zone" aria-label={`Zone ${zone}`}>
          <h3>Zone <b>{zone}</b></h3>
          {hosts.filter((h) => h.zone === zone).sort((a, b) => byName(a.name, b.name)).map((host) => (
            <Node key={host.name} host={host} placements={placements}>{action?.(host)}</Node>
          ))}
        </section>
      ))}
    </div>
  );
}

function Node({ host, placements, children }: { host: Host; placements: Placement[]; children: ComponentChildren }) {
  const dead = isDead(host);
  const units = placements
    .map(({ tenant, streams }) => ({
      tenant,
      replicas: streams.flatMap((s) => s.replicas.filter((r) => r.node === host.name).map((r) => ({ ...r, id: s.id }))),
    }))
    .filter(({ tenant, replicas }) => replicas.length > 0 || tenant.units.some((u) => u.node === host.name));
  return (
    <article class={dead ? "node dead" : "node"} aria-label={`Node ${host.name}`}>
      <header>
        <strong title={host.http_addr && `HTTP ${host.http_addr}\nMySQL ${host.mysql_addr ?? ""}\nVersion ${host.version ?? ""}`}>{host.name}</strong>
        {host.state !== "up" && <Badge state={host.state} />}
        {host.root_leader && <span class="badge">root leader</span>}
        {children}
      </header>
      {units.map(({ tenant, replicas }) => (
        <div key={tenant.name} class="unit">
          <a href={link(["tenants", tenant.name])}>{tenant.name}</a>
          <ul>
            {replicas.map(({ id, role }) => (
              <li key={id} class={`${hue(id)} ${role}`} aria-label={`${role} of log stream ${id}`} title={`${role} of log stream ${id}`}>
                <Fish role={role} />{id}
              </li>
            ))}
          </ul>
        </div>
      ))}
      {units.length === 0 && <p class="vacant">No units</p>}
      {host.down_since ? <footer>Down since {moment(host.down_since)}</footer> : host.memory_bytes !== undefined && (
        <footer>
          <Bar share={(host.memory_used_bytes ?? 0) / host.memory_bytes} />
          {bytes(host.memory_used_bytes ?? 0)} of {bytes(host.memory_bytes)}
        </footer>
      )}
    </article>
  );
}
