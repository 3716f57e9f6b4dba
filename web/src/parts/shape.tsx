// The form for a tenant's shape: units in each zone, primary zone and memory. It creates and it scales.
import { useState } from "preact/hooks";
import { listNodes, type Schema } from "../api";
import { distinct, plural } from "../format";
import { useResource } from "../resource";
import { Field, Loaded, submit } from "./basics";

interface Props {
  /** The tenant to scale; without it, the form asks for a name. */
  tenant?: Schema["Tenant"];
  busy: boolean;
  edited?: () => void;
  send: (name: string, spec: Schema["TenantSpec"]) => void;
}

const defaultZones = 3;

export function ShapeForm(props: Props) {
  const nodes = useResource(listNodes, [], { on: ["node"] });
  return <Loaded from={nodes}>{(list) => <Form {...props} nodes={list} />}</Loaded>;
}

function Form({ tenant, busy, edited, send, nodes }: Props & { nodes: Schema["Node"][] }) {
  // Only edits are kept, so the other fields follow changes that are made elsewhere.
  const [edits, setEdits] = useState(new Map<string, string>());
  const field = (key: string, otherwise: string) => ({
    value: edits.get(key) ?? otherwise,
    onInput: (event: { currentTarget: HTMLInputElement }) => {
      setEdits(new Map(edits).set(key, event.currentTarget.value));
      edited?.();
    },
  });
  const present = new Map(Object.entries(tenant?.zones ?? {}));
  const zones = distinct([...nodes.map((n) => n.zone), ...present.keys()]).map((zone, i) => ({
    zone,
    room: nodes.filter((n) => n.zone === zone).length,
    units: field(`units ${zone}`, String(tenant ? present.get(zone) ?? 0 : Number(i < defaultZones))),
  }));
  const name = field("name", tenant?.name ?? "");
  const primary = field("primary", tenant?.primary_zone ?? "RANDOM");
  const memory = field("memory", tenant?.memory ?? "512MiB");
  const spec = {
    zones: Object.fromEntries(zones.map((z) => [z.zone, Number(z.units.value)] as const).filter(([, units]) => units > 0)),
    primary_zone: primary.value.trim(),
    memory: memory.value.trim(),
  };
  return (
    <form class="shape" onSubmit={submit(() => send(name.value.trim(), spec))}>
      {!tenant && <Field label="Name"><input required autocomplete="off" pattern=".*[^.\s].*" {...name} /></Field>}
      {zones.map(({ zone, room, units }) => (
        <Field key={zone} label={`Units in ${zone}`}><input type="number" required min={0} max={room} title={`${zone} has ${plural(room, "node")}`} {...units} /></Field>
      ))}
      <Field label="Primary zone"><input required title="Where leaders live: RANDOM, or zones such as z1,z2;z3" {...primary} /></Field>
      <Field label="Memory of a unit"><input required {...memory} /></Field>
      <button class={tenant ? "" : "solid"} aria-disabled={busy}>{tenant ? "Preview scaling" : "Create tenant"}</button>
    </form>
  );
}
