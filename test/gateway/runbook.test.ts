import { expect, test } from "vitest";
import { CAUSES } from "../../packages/model/src/causes/catalogue.ts";
import { read, readYaml } from "../support/deployment.ts";
import { openGateway } from "./support.ts";

const captured = (text, pattern) => Array.from(text.matchAll(pattern), (match) => match[1]);

test("every alert and incident links to a section that the gateway and the docs both have, and no section is spare", async () => {
  const alerts = readYaml("deploy/prometheus/alerts.yml").groups.flatMap(({ rules }) =>
    rules.filter(({ alert }) => alert),
  );
  const ofAlerts = alerts.flatMap(({ annotations }) => {
    const [, anchor] = annotations.runbook_url.split("#");
    return /\^\((.*)\)\$/.exec(anchor)?.[1].split("|") ?? anchor;
  });
  const linked = new Set([...Object.keys(CAUSES), ...ofAlerts]);
  expect(new Set(captured(read("docs/guides/runbook.md"), /^### (.*)/gm))).toEqual(linked);

  const page = await (await fetch(`${(await openGateway()).http}/runbook`)).text();
  expect(new Set(captured(page, /<section id="(\w+)">/g))).toEqual(linked);
  expect(page).toContain("First: <code>GET _cat/thread_pool/SUBJECT?v</code>.");
});

test("what a cause means, and its remedy, stand in the runbook alone", () => {
  const [runbook, causes] = [read("docs/guides/runbook.md"), read("docs/causes.md")];
  const texts = Object.values(CAUSES).flatMap(({ meaning, remedy }) => [meaning, remedy]);
  expect(texts.filter((text) => !runbook.includes(text) || causes.includes(text))).toEqual([]);
});
