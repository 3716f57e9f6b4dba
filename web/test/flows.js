// The main flows, in order: each builds on what the one before has left in the cluster.
import assert from "node:assert/strict";
import { after, describe, it } from "node:test";
import { adminToken, browser, button, cable, faults, harm, node, open, proxy, rest, sees, sql, until, visit } from "./rig.js";

const tag = "<script>alert(1)</script>";
const image = `"><img src=x onerror=alert(2)>`;

const page = await open(`${proxy}/#/tenants`);
const job = page.getByRole("region", { name: /^Job \d+$/ });
const dialog = page.getByRole("dialog");
const jobIs = (/** @type {string} */ state) => sees(job.getByRole("status"), state);
const tablets = (/** @type {string} */ table, /** @type {string} */ when) =>
  page.getByRole("table", { name: table, exact: true }).locator(`tbody td:nth-child(1 of .measure) .${when}`).allInnerTexts();

/** @param {string} label @param {string} text */
async function enter(label, text) {
  await page.getByRole("textbox", { name: label, exact: true }).fill(text);
  await page.keyboard.press("Control+Enter");
}

/** @param {string | null} tenant @param {string} role */
async function signedIn(tenant, role) {
  const { id, token } = await rest("POST", "/v1/tokens", { name: role, tenant, role });
  const other = await open(`${node}/#token=${encodeURIComponent(String(token))}`);
  other.on("response", (r) => r.status() === 403 && faults.push(`the page asked for what it may not: ${r.url()}`));
  return { other, id: String(id) };
}

/** @type {[string, () => Promise<void>][]} */
const flows = [
  ["signing in refuses a wrong token, and keeps the deep link", async () => {
    for (const [token, complaint] of /** @type {const} */ ([["wrong", "not known"], ["пароль", "not a token"]])) {
      await page.getByLabel("Token").fill(token);
      await page.keyboard.press("Enter");
      await page.getByRole("alert").getByText(complaint).waitFor();
    }
    await page.getByLabel("Token").fill(adminToken);
    await page.keyboard.press("Enter");
    await sees(page, "No tenants yet");
    await sees(page, "Live");
  }],

  ["a tenant is created, and a taken name or a bad size is refused", async () => {
    await page.getByLabel("Name").fill("shop");
    await page.getByLabel("Memory of a unit").fill("lots");
    await button(page, "Create tenant").click();
    await page.getByRole("alert").getByText("lots").waitFor();
    await page.getByLabel("Memory of a unit").fill("128MiB");
    await button(page, "Create tenant").click();
    await jobIs("succeeded");
    await sees(page.getByRole("table", { name: "Tenants" }), "ready");
    await button(page, "Create tenant").click();
    await page.getByRole("alert").getByText("already").waitFor();
  }],

  ["draining a node is planned first, and asks", async () => {
    await visit(page, "");
    await button(page, "Drain n1").click();
    await job.getByText("1 unit change").click();
    await sees(job.getByRole("table", { name: "unit changes" }), "n4");
    await button(job, "Apply").click();
    await sees(dialog, "Remove this node?");
    await page.keyboard.press("Escape");
    await button(job, "Discard").click();
    await job.waitFor({ state: "detached" });
    await sees(page.getByRole("article", { name: "Node n1" }), "shop");
  }],

  ["the console keeps text as text and integers exact, and asks before it destroys", async () => {
    await visit(page, "tenants/shop/sql");
    await enter("SQL", `CREATE TABLE \`${tag}\` (id BIGINT UNSIGNED PRIMARY KEY, \`${image}\` TEXT, j JSON);
      INSERT INTO \`${tag}\` VALUES (18446744073709551615, '${tag}', '{"n": 9007199254740993}'), (9007199254740993, NULL, NULL);
      SELECT * FROM \`${tag}\` ORDER BY id`);
    const result = page.getByRole("table", { name: "Result 3" });
    await until(() => result.locator("th, td").allInnerTexts(), [
      "id", image, "j", "9007199254740993", "NULL", "NULL", "18446744073709551615", tag, `{"n":9007199254740993}`,
    ]);
    await enter("SQL", `SELECT 1; SELECT * FROM \`no${tag}\``);
    await page.getByRole("alert").getByText(`no${tag}`).getByText("in statement 2").waitFor();

    await enter("SQL", `delete FROM \`${tag}\` WHERE j IS NULL`);
    await dialog.waitFor();
    await page.keyboard.press("Enter"); // the safe button has the focus
    await dialog.waitFor({ state: "detached" });
    await button(page, "Run").click();
    assert.deepEqual(await sql(`SELECT COUNT(*) FROM \`${tag}\``), [[2]]);
    await button(dialog, "Run").click();
    await page.getByText("1 row affected").waitFor();
  }],

  ["a table named like a script tag has a page, and is dropped only after a question", async () => {
    await visit(page, "tenants/shop/tables");
    await page.getByRole("link", { name: tag }).click();
    await page.reload();
    await sees(page.getByRole("table", { name: "Columns" }), image);
    assert.equal(await page.title(), `test.${tag} · shop · Shoal`);
    await enter("DDL statement", `DROP TABLE \`${tag}\``);
    await button(job, "Apply").click();
    await button(dialog, "Apply").click();
    await jobIs("succeeded");
    await page.getByRole("alert").getByText("table_not_found").waitFor();
  }],

  ["a balance plan is drawn before and after, and applied", async () => {
    await sql(`CREATE TABLEGROUP g SHARDING = 'NONE';
      CREATE TABLE orders (id INT PRIMARY KEY, note VARCHAR(40)) TABLEGROUP = g PARTITION BY HASH(id) PARTITIONS 6;
      ALTER TABLE orders SET TABLEGROUP ''; INSERT INTO orders VALUES (1, 'ok'), (2, '${tag}'), (3, 'fine')`);
    await visit(page, "tenants/shop");
    await sees(page, "unbalanced");
    await button(page, "Preview balancing").click();
    await until(async () => (await tablets("Loads before and after", "before")).sort(), ["0", "0", "6"]);
    assert.deepEqual(await tablets("Loads before and after", "after"), ["2", "2", "2"]);
    await button(job, "Apply").click();
    await jobIs("succeeded");
    await sees(page, "balanced");
    await until(() => tablets("Loads", "after"), ["2", "2", "2"]);
  }],

  ["a checksum mismatch names its replica, outlasts a clearing, and is repaired by a rebuild", async () => {
    await harm("damage", "n2");
    await visit(page, "tenants/shop/compaction");
    const mismatches = page.getByRole("region", { name: "Checksum mismatches" });
    for (const [remedy, consent] of /** @type {const} */ ([["Clear the error", "Clear the error"], ["Rebuild replicas", "Rebuild"]])) {
      await button(page, "Major freeze").click();
      await mismatches.getByText("differs on node n2").waitFor();
      await sees(page.getByRole("region", { name: "Zone z2" }), "mismatch");
      await jobIs("failed");
      await button(mismatches, remedy).click();
      await button(dialog, consent).click();
      await page.getByText("Run another to compare").waitFor();
    }
    await jobIs("succeeded");
    await job.getByText("1 replica change").click();
    await sees(job.getByRole("table", { name: "replica changes" }), "n2");
    await button(page, "Major freeze").click();
    await sees(job, "verified");
  }],

  ["scaling changes nothing until its plan is applied", async () => {
    await visit(page, "tenants/shop");
    for (const zone of ["z1", "z2", "z3"]) await page.getByLabel(`Units in ${zone}`).fill("2");
    await page.keyboard.press("Enter");
    await jobIs("planned");
    assert.deepEqual(await tablets("Loads before and after", "before"), ["2", "2", "2", "–", "–", "–"]);
    assert.deepEqual((await rest("GET", "/v1/tenants/shop")).zones, { z1: 1, z2: 1, z3: 1 });
    await button(job, "Apply").click();
    await jobIs("succeeded");
    await until(() => tablets("Loads", "after"), ["1", "1", "1", "1", "1", "1"]);
  }],

  ["DDL shows its method, cost and offending rows before it runs", async () => {
    await visit(page, "tenants/shop/tables/test/orders");
    await until(async () => (await page.locator(".lane li b").allInnerTexts()).sort(), ["p0", "p1", "p2", "p3", "p4", "p5"]);
    await enter("DDL statement", "ALTER TABLE orders MODIFY note VARCHAR(4)");
    await sees(job, "rewrite");
    await job.getByRole("table", { name: "Offending rows" }).getByText("id=2").waitFor();
    assert.match(await job.innerText(), /Rows to read\s+3\b/);
    await page.getByLabel("DDL statement").fill("ALTER TABLE orders");
    await job.waitFor({ state: "detached" }); // that plan was of another text
    await enter("DDL statement", "ALTER TABLE orders ADD INDEX by_note (note)");
    await sees(job, "build");
    await button(job, "Apply").click();
    await sees(page.getByRole("table", { name: "Keys" }), "by_note");
  }],

  ["a job shows the whole statement that a table's PUT has worked out", async () => {
    const path = "/v1/tenants/shop/databases/test/tables/orders";
    const table = await rest("GET", path);
    const columns = [.../** @type {unknown[]} */ (table.columns), { name: "a_name_long_enough_to_push_the_rest_out_of_a_summary", type: "int" }, { name: tag, type: "int" }];
    const { id } = await rest("PUT", `${path}?plan=true&wait=30s`, { ...table, columns });
    await visit(page, `jobs/${String(id)}`);
    await job.getByRole("group", { name: "Statement" }).getByText(`ADD COLUMN \`${tag}\``).waitFor();
    await button(job, "Apply").click(); // nothing is dropped, so nothing is asked
    await jobIs("succeeded");
  }],

  ["a major compaction names its blocker, can be paused, cancelled and retried, and is verified", async () => {
    await visit(page, "tenants/shop/compaction");
    await button(page, "Minor freeze").click();
    await jobIs("succeeded");
    await button(page, "Suspend merges").click();
    await button(page, "Resume merges").waitFor();
    await button(page, "Major freeze").click();
    await job.locator(".notice.warn").getByText(/suspended|resume/i).waitFor();
    await button(job, "Pause").click();
    await jobIs("paused");
    await button(job, "Resume").click();
    await button(job, "Pause").waitFor();
    await button(job, "Cancel").click();
    await button(dialog, "Cancel the job").click();
    await jobIs("cancelled");
    await button(page, "Resume merges").click();
    await button(job, "Retry").click();
    await jobIs("succeeded");
    await until(() => page.getByRole("region", { name: "Zone z2" }).getByText("merged").count(), 6);
    await sees(page.locator(".facts.large"), "verified");
    const { id } = await rest("POST", "/v1/freezes?wait=30s", { type: "major" });
    await visit(page, `jobs/${String(id)}`);
    await job.getByRole("link", { name: "shop" }).click();
    await sees(job, "Incremental major compaction");
  }],

  ["the keyboard, the theme, wrong addresses and a narrow window", async () => {
    await page.keyboard.type("gj");
    await page.getByRole("table", { name: "Jobs" }).getByText(`DROP TABLE \`${tag}\``).waitFor();
    await page.getByLabel("State").selectOption("paused");
    await sees(page, "No paused jobs");
    const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await background();
    await button(page, "Dark").click();
    await page.reload();
    await button(page, "Light").waitFor();
    assert.notEqual(await background(), light);
    await page.setViewportSize({ width: 375, height: 700 });
    for (const [path, text] of /** @type {const} */ ([
      ["nowhere/%", "no such page"], ["tenants/nope", "no tenant “nope”"], ["jobs/9999", "job_not_found"], ["jobs", "Balance tenant shop"],
      ["tenants/shop", "1006"], ["tenants/shop/tables/test/orders", "led by"], ["tenants/shop/compaction", "merged"], ["", "1006"],
    ])) {
      await visit(page, path);
      await page.getByText(text).first().waitFor();
      assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 375, path);
    }
    await page.setViewportSize({ width: 1280, height: 720 });
  }],

  ["the event stream resumes where it was cut", async () => {
    const line = await cable();
    const other = await open(`${line.url}/#token=${adminToken}`);
    assert.equal(other.url(), `${line.url}/#/`);
    await visit(other, "tenants/shop/tables");
    await sees(other, "Live");
    // The first table may come with the page's own reading; the second can come only by an event.
    for (const name of ["first", "second"]) {
      await sql(`CREATE TABLE ${name}_table (id INT PRIMARY KEY)`);
      await sees(other, `${name}_table`);
    }
    line.cut();
    await sees(other, "Reconnecting");
    await sql("CREATE TABLE missed (id INT PRIMARY KEY)");
    const resumed = other.waitForResponse("**/v1/events");
    line.mend();
    assert.match((await resumed).request().headers()["last-event-id"] ?? "", /^\d+$/);
    await sees(other, "missed");
    await other.close();
  }],

  ["a token is shown only what it may do, and is signed out when it is revoked", async () => {
    await rest("POST", "/v1/tenants/shop/balance?plan=true&wait=30s");
    await Promise.all(/** @type {const} */ ([
      [null, "reader", []],
      ["shop", "reader", []],
      ["shop", "admin", ["Preview balancing", "Preview", "Minor freeze", "Suspend merges", "Major freeze", "Apply", "Discard"]],
    ]).map(async ([tenant, role, wanted]) => {
      const { other, id } = await signedIn(tenant, role);
      /** @type {string[]} */
      const offered = [];
      const look = async (/** @type {string} */ text) => {
        await sees(other.getByRole("main"), text);
        offered.push(...(await other.getByRole("main").getByRole("button").allTextContents()));
      };
      for (const [path, text] of /** @type {const} */ ([
        ["", "n6"], ["tenants", "ready"], ["tenants/shop", "Weight"], ["tenants/shop/tables", "orders"], ["tenants/shop/compaction", "Memtables"], ["jobs", "Balance tenant shop"],
      ])) {
        await visit(other, path);
        await look(text);
      }
      await other.getByRole("link", { name: "Balance tenant shop" }).first().click();
      await look("Asked by");
      assert.deepEqual(offered, wanted, `${role} of ${tenant ?? "the cluster"}`);
      await rest("DELETE", `/v1/tokens/${id}`);
      await button(other, "Sign in").waitFor();
      await other.close();
    }));
  }],

  ["deleting a tenant takes its name", async () => {
    await rest("PUT", "/v1/tenants/spare?wait=30s", { zones: { z1: 1 }, memory: "64MiB" });
    await visit(page, "tenants");
    await button(page, "Delete spare").click();
    await button(job, "Apply").click();
    assert.ok(await button(dialog, "Apply").isDisabled());
    await dialog.getByLabel("Type spare to confirm").fill("spare");
    await page.keyboard.press("Enter");
    await jobIs("succeeded");
    await button(page, "Delete spare").waitFor({ state: "detached" });
  }],

  ["the cluster shows traffic, leaders and a dead node", async () => {
    await visit(page, "");
    await sees(page, "All nodes up");
    const leaders = (/** @type {string} */ within) => page.locator(within).getByLabel(/^leader of/).count();
    await until(() => leaders(".node"), 6);
    assert.equal(await page.getByLabel(/^follower of/).count(), 12);
    await until(async () => {
      await sql("SELECT COUNT(*) FROM orders");
      const text = await page.locator(".charts").innerText();
      return [/all\s+[\d.]*[1-9]/, /median\s+[\d.,]+ m?s/, /distributed\s+[\d.]*[1-9]/].map((figure) => figure.test(text));
    }, [true, true, true]);
    await harm("kill", "n6");
    await sees(page.getByRole("article", { name: "Node n6" }), "down");
    await sees(page, "1 of 6 nodes down");
    await until(() => leaders(".node:not(.dead)"), 6);
  }],

  ["the policy stops markup and inline styles, and signing out forgets the token", async () => {
    await page.evaluate(() => {
      document.body.setAttribute("style", "color: red");
      try {
        document.body.innerHTML = "<b>text</b>"; // eslint-disable-line no-restricted-syntax
      } catch {
        // reported as a violation
      }
    });
    await until(() => faults.toSorted(), ["violation of require-trusted-types-for", "violation of style-src-attr"]);
    faults.length = 0;
    await button(page, "Sign out").click();
    await page.reload();
    await button(page, "Sign in").waitFor();
  }],
];

await describe("the dashboard", () => {
  let broken = false;
  after(() => browser.close());
  for (const [name, flow] of flows) {
    void it(name, async (t) => {
      if (broken) {
        t.skip("an earlier flow failed");
        return;
      }
      try {
        await flow();
        assert.deepEqual(faults, []);
      } catch (error) {
        broken = true;
        console.log(await page.locator("body").innerText());
        throw error;
      }
    });
  }
});
