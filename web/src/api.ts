// The generated client, with the token added and problems turned into exceptions.
import createClient from "openapi-fetch";
import type { components, paths } from "./schema";
import { session, signOut } from "./session";

export type Schema = components["schemas"];
export type Job = Schema["Job"];

export class Problem extends Error {
  constructor(readonly body: Partial<Schema["Problem"]> & { status: number; detail: string }) {
    super(body.detail);
  }
}

export const api = createClient<paths>();

api.use({
  onRequest({ request }) {
    request.headers.set("Authorization", `Bearer ${session.value.secret ?? ""}`);
  },
  async onResponse({ request, response }) {
    if (response.ok) return;
    // Something between here and the node may answer with no problem document.
    const body = (await response.json().catch(() => ({}))) as Partial<Schema["Problem"]>;
    const problem = new Problem({ ...body, status: response.status, detail: body.detail ?? `The server answered ${response.status}.` });
    if (response.status === 401 && request.headers.get("Authorization") === `Bearer ${session.value.secret ?? ""}`) signOut(problem.message);
    throw problem;
  },
  onError({ request }) {
    const doubt = request.method === "GET" ? "" : " The request may or may not have run.";
    return new Problem({ status: 0, detail: `The server cannot be reached.${doubt}` });
  },
});

/** The body of an answer; a failure has been thrown by then. */
export async function body<T>(answer: Promise<{ data?: T }>): Promise<T> {
  return (await answer).data as T;
}

/** The job that a request starts. One that has already failed is an answer too. */
export async function started(answer: Promise<{ data?: Job }>): Promise<Job> {
  try {
    return await body(answer);
  } catch (error) {
    if (error instanceof Problem && error.body.job) return error.body.job;
    throw error;
  }
}

/** Every item of a list, across its pages. */
export async function all<T>(page: (query: { cursor?: string }) => Promise<{ data?: { items: T[]; next: string | null } }>): Promise<T[]> {
  const items: T[] = [];
  let cursor: string | undefined;
  do {
    const list = await body(page({ cursor }));
    items.push(...list.items);
    cursor = list.next ?? undefined;
  } while (cursor);
  return items;
}

export const inTenant = (tenant: string) => ({ params: { path: { tenant } } });
export const listNodes = () => all((query) => api.GET("/v1/nodes", { params: { query } }));
export const listTenants = () => all((query) => api.GET("/v1/tenants", { params: { query } }));
export const listStreams = (tenant: string) => all((query) => api.GET("/v1/tenants/{tenant}/log-streams", { params: { path: { tenant }, query } }));
export const listDatabases = (tenant: string) => all((query) => api.GET("/v1/tenants/{tenant}/databases", { params: { path: { tenant }, query } }));
