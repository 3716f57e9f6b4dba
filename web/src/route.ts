// Addresses. They live in the fragment, so the server has one page and never sees a sign-in link's token.
import { signIn } from "./session";
import { Store } from "./store";

export interface Route {
  path: string[];
  query: URLSearchParams;
}

function decode(part: string) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part; // a stray % stands for itself
  }
}

function current(): Route {
  if (location.hash.startsWith("#token=")) {
    const secret = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
    history.replaceState(null, "", "#/");
    signIn(secret);
  }
  const [path = "", ...query] = location.hash.slice(1).split("?");
  return { path: path.split("/").filter(Boolean).map(decode), query: new URLSearchParams(query.join("?")) };
}

export const route = new Store(current());
addEventListener("hashchange", () => route.set(current()));

export function link(path: string[], query: Record<string, string> = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return `#/${path.map(encodeURIComponent).join("/")}${search && "?"}${search}`;
}

export function go(path: string[], query?: Record<string, string>) {
  location.hash = link(path, query);
}

/** Changes the query of the page, without a new entry in the history. Empty text removes a name. */
export function setQuery(changes: Record<string, string>) {
  history.replaceState(null, "", link(route.value.path, { ...Object.fromEntries(route.value.query), ...changes }));
  route.set(current());
}
