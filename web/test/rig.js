// Chromium, and the cluster that TestBrowser has started.
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect, createServer } from "node:net";
import { delimiter, join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { chromium } from "playwright-core";

/** @import { Page, Locator } from "playwright-core" */

const setting = (/** @type {string} */ name) => process.env[name] ?? assert.fail(`${name} is not set: run make web-test`);
export const [node, proxy, adminToken] = [setting("SHOAL_NODE"), setting("SHOAL_PROXY"), setting("SHOAL_TOKEN")];
const patience = 45_000;

const executablePath = setting("PATH").split(delimiter).map((dir) => join(dir, "chromium")).find((path) => existsSync(path));
export const browser = await chromium.launch({
  executablePath: executablePath ?? assert.fail("chromium is not on the PATH"),
  args: ["--disable-gpu", "--disable-quic"],
});

/** What no page may do: throw, break the policy, run a user's text, or call another origin. @type {string[]} */
export const faults = [];

/** Opens an address in a browser profile of its own. @param {string} url */
export async function open(url) {
  const page = await browser.newPage({ colorScheme: "light", reducedMotion: "reduce" });
  page.setDefaultTimeout(patience);
  page.on("pageerror", (error) => faults.push(`exception: ${error.message}`));
  page.on("dialog", (dialog) => {
    faults.push(`a script ran: ${dialog.message()}`);
    void dialog.dismiss();
  });
  page.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(`request to ${request.url()}`);
  });
  await page.exposeFunction("reportViolation", (/** @type {string} */ directive) => faults.push(`violation of ${directive}`));
  await page.addInitScript(`addEventListener("securitypolicyviolation", (e) => reportViolation(e.effectiveDirective))`);
  await page.goto(url);
  return page;
}

/**
 * Calls the API beside the browser.
 * @param {string} method @param {string} path @param {unknown} [body]
 */
export async function rest(method, path, body) {
  const response = await fetch(node + path, { method, headers: { Authorization: `Bearer ${adminToken}` }, body: JSON.stringify(body) });
  const text = await response.text();
  assert.ok(response.ok, `${method} ${path}: ${text}`);
  /** @type {unknown} */
  const answer = JSON.parse(text || "{}");
  return /** @type {Record<string, unknown>} */ (answer);
}

/** The rows of a script's last statement, in tenant shop. @param {string} script */
export async function sql(script) {
  const { results } = await rest("POST", "/v1/tenants/shop/sql", { sql: script });
  return /** @type {{rows: unknown[][]}[]} */ (results).at(-1)?.rows;
}

/** Has TestBrowser harm a node. @param {"kill" | "damage"} how @param {string} name */
export async function harm(how, name) {
  console.log(`${how} node ${name}`);
  await once(process.stdin.resume(), "data");
  process.stdin.pause();
}

/** Waits until read gives the wanted value. @param {() => unknown} read @param {unknown} wanted */
export async function until(read, wanted) {
  const deadline = Date.now() + patience;
  while (!isDeepStrictEqual(await read(), wanted) && Date.now() < deadline) await pause(50);
  if (Date.now() >= deadline) assert.deepEqual(await read(), wanted);
}

/** @param {Page | Locator} within @param {string} name */
export const button = (within, name) => within.getByRole("button", { name, exact: true });
/** @param {Page | Locator} within @param {string} text */
export const sees = (within, text) => within.getByText(text, { exact: true }).first().waitFor();
/** @param {Page} page @param {string} path */
export const visit = (page, path) => page.goto(`${new URL(page.url()).origin}/#/${path}`);

/** A way to the node that can be cut and mended, like a network. */
export async function cable() {
  /** @type {import("node:net").Socket[]} */
  const sockets = [];
  let whole = true;
  const server = createServer((near) => {
    if (!whole) return void near.destroy();
    const far = connect(Number(new URL(node).port), "127.0.0.1");
    for (const socket of [near, far]) sockets.push(socket.unref().on("error", () => socket.destroy()));
    near.pipe(far).pipe(near);
  }).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`,
    cut() {
      whole = false;
      for (const socket of sockets.splice(0)) socket.destroy();
    },
    mend: () => void (whole = true),
  };
}
