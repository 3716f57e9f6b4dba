// Who is signed in, and what they may do. The server decides; this only hides what it would refuse.
import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Schema } from "./api";
import { Store } from "./store";

const key = "shoal.token";

/** The token, or the reason why there is none any more. */
export const session = new Store<{ secret?: string; reason?: string }>({
  secret: sessionStorage.getItem(key) ?? localStorage.getItem(key) ?? undefined,
});

export function signIn(secret: string, remember = false) {
  // Anything else cannot go in a header.
  if (!/^[ -~]+$/.test(secret)) {
    signOut("That is not a token: it is empty, or has characters that no token has.");
    return;
  }
  (remember ? localStorage : sessionStorage).setItem(key, secret);
  session.set({ secret });
}

export function signOut(reason?: string) {
  for (const storage of [sessionStorage, localStorage]) {
    if (storage.getItem(key) === session.value.secret) storage.removeItem(key);
  }
  session.set({ reason });
}

export const Identity = createContext<Schema["Token"] | undefined>(undefined);

export function useAccess() {
  const token = useContext(Identity);
  const cluster = token?.tenant === null;
  const admin = token?.role === "admin";
  return { ownTenant: token?.tenant ?? undefined, cluster, admin, clusterAdmin: cluster && admin };
}
