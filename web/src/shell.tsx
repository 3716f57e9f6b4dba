// The frame around every page: navigation, shortcuts, and which page an address means.
import { useEffect, useRef } from "preact/hooks";
import { listTenants, type Schema } from "./api";
import { connection, watchEvents } from "./events";
import { ClusterPage } from "./pages/cluster";
import { CompactionPage } from "./pages/compaction";
import { ConsolePage } from "./pages/console";
import { JobPage, JobsPage } from "./pages/jobs";
import { TablesPage } from "./pages/tables";
import { TenantPage } from "./pages/tenant";
import { TenantsPage } from "./pages/tenants";
import { Empty, Loaded, Page } from "./parts/basics";
import { Logo } from "./parts/fish";
import { type Resource, useResource } from "./resource";
import { go, link, route, type Route } from "./route";
import { signOut } from "./session";
import { useStore } from "./store";
import { theme, toggleTheme } from "./theme";
import { watchTraffic } from "./traffic";

interface Destination {
  label: string;
  /** Pressed after g. */
  letter: string;
  path: string[];
  here: boolean;
}

function useShortcuts(destinations: Destination[]) {
  const latest = useRef(destinations);
  latest.current = destinations;
  useEffect(() => {
    let previous = "";
    const press = (event: KeyboardEvent) => {
      if (event.ctrlKey || event.metaKey || event.altKey || (event.target as Element).closest("input, textarea, select, dialog")) return;
      const destination = previous === "g" ? latest.current.find((d) => d.letter === event.key) : undefined;
      previous = event.key;
      if (destination) {
        event.preventDefault();
        go(destination.path);
      }
    };
    addEventListener("keydown", press);
    return () => removeEventListener("keydown", press);
  }, []);
}

export function Shell({ token }: { token: Schema["Token"] }) {
  useEffect(watchEvents, []);
  useEffect(watchTraffic, []);
  const at = useStore(route);
  const state = useStore(connection);
  const dark = useStore(theme) === "dark";
  const tenants = useResource(listTenants, [], { on: ["tenant", "job"] });
  const [section = "", name, tab] = at.path;
  const inTenant = section === "tenants" && name !== undefined;

  const visited = useRef<string | undefined>(undefined);
  if (inTenant) visited.current = name;
  const tenant = (tenants.data?.find((t) => t.name === visited.current) ?? tenants.data?.[0])?.name;
  const general: Destination[] = [
    { label: token.tenant === null ? "Cluster" : "Overview", letter: "c", path: [], here: section === "" },
    ...(token.tenant === null ? [{ label: "Tenants", letter: "n", path: ["tenants"], here: section === "tenants" && !inTenant }] : []),
    { label: "Jobs", letter: "j", path: ["jobs"], here: section === "jobs" },
  ];
  const tabs = [["Balance", "b"], ["Tables", "t", "tables"], ["Compaction", "m", "compaction"], ["SQL", "s", "sql"]] as const;
  const own: Destination[] = tenant === undefined ? [] : tabs.map(([label, letter, part]) => (
    { label, letter, path: ["tenants", tenant, ...(part ? [part] : [])], here: inTenant && name === tenant && tab === part }
  ));
  useShortcuts([...general, ...own]);

  // A new page gets the focus, so that the keyboard and screen readers start at its top.
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [link(at.path)]);

  const item = (d: Destination) => (
    <a key={d.label} href={link(d.path)} aria-current={d.here ? "page" : undefined}>
      {d.label} <kbd aria-hidden="true">g {d.letter}</kbd>
    </a>
  );
  return (
    <div class="shell">
      <aside>
        <a class="brand" href="#/"><Logo /> Shoal</a>
        <nav aria-label="Pages">
          {general.map(item)}
          {tenant !== undefined && (
            <label class="switcher">
              <span>Tenant</span>
              <select aria-label="Tenant" value={tenant} onChange={(e) => go(["tenants", e.currentTarget.value, ...(inTenant && tab ? [tab] : [])])}>
                {tenants.data?.map((t) => <option key={t.name}>{t.name}</option>)}
              </select>
            </label>
          )}
          {own.map(item)}
        </nav>
        <footer>
          <p class={`connection ${state}`} role="status">{{ connecting: "Connecting", live: "Live", lost: "Reconnecting" }[state]}</p>
          <p class="who">{token.name} · {token.role} of {token.tenant ?? "the cluster"}</p>
          <p class="links">
            <button class="link" onClick={toggleTheme}>{dark ? "Light" : "Dark"}</button>
            <a href="/docs" target="_blank">API</a>
            <button class="link" onClick={() => signOut()}>Sign out</button>
          </p>
        </footer>
      </aside>
      <main ref={main} tabIndex={-1}><Content at={at} tenants={tenants} /></main>
    </div>
  );
}

function Content({ at: { path, query }, tenants }: { at: Route; tenants: Resource<Schema["Tenant"][]> }) {
  const [section, name, tab, database, table] = path;
  if (section === "jobs") return name === undefined ? <JobsPage query={query} /> : <JobPage id={name} />;
  return (
    <Loaded from={tenants}>
      {(list) => {
        if (section === undefined) return <ClusterPage tenants={list} />;
        if (section !== "tenants") return <Missing what="There is no such page" />;
        if (name === undefined) return <TenantsPage tenants={list} query={query} />;
        const tenant = list.find((t) => t.name === name);
        if (!tenant) return <Missing what={`There is no tenant “${name}” that this token can see`} />;
        if (tab === undefined) return <TenantPage key={name} tenant={tenant} query={query} />;
        if (tab === "tables") return <TablesPage key={name} tenant={name} database={database} table={table} query={query} />;
        if (tab === "compaction") return <CompactionPage key={name} tenant={name} query={query} />;
        if (tab === "sql") return <ConsolePage key={name} tenant={name} query={query} />;
        return <Missing what="There is no such page" />;
      }}
    </Loaded>
  );
}

const Missing = ({ what }: { what: string }) => (
  <Page title="Not found"><Empty title={what}><a href="#/">Back to the start</a></Empty></Page>
);
