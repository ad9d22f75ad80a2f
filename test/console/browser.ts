// Opens the console in a real Chromium, and holds every page to the rules that no test should have to repeat.
import { existsSync, mkdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import axe from "axe-core";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";

const QUIET = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

function findChromium() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const path = process.env.OUTTURN_CHROMIUM || onPath.find(existsSync);
  if (!path) throw new Error("The console's tests need Chromium. Put chromium on PATH, or set OUTTURN_CHROMIUM.");
  return path;
}

/** Gives a function that opens a URL. The test fails on a script error, or a request outside that URL's folder. */
export function useBrowser() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findChromium(), args: QUIET });
  });
  afterAll(() => browser?.close());

  return async (url, options = {}) => {
    const viewport = { width: 1360, height: 800 };
    const page = await browser.newPage({ viewport, locale: "en-GB", timezoneId: "Asia/Kolkata", ...options });
    const faults = [];
    const home = new URL(".", url).href;
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("request", (request) => request.url().startsWith(home) || faults.push(`asked for ${request.url()}`));
    page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return page;
  };
}

const squeezed = (text) => text.replace(/\s+/g, " ").trim();

/** For `await textOf(locator).toContain(…)`, which waits. */
export function textOf(locator) {
  return expect.poll(async () => squeezed((await locator.allInnerTexts()).join(" ")));
}

/** The same for the rows of a table, each as one text. */
export function rowsOf(page, label) {
  const rows = page.getByRole("region", { name: label, exact: true }).locator("tbody tr");
  return expect.poll(async () => (await rows.allInnerTexts()).map(squeezed));
}

export function link(scope, name) {
  return scope.getByRole("link", { name, exact: true }).first();
}

/** Runs axe-core in both themes, and checks that a phone needs no sideways scrolling. */
export async function expectAccessible(page, name) {
  await page.evaluate(axe.source);
  const wide = page.viewportSize();
  for (const [colorScheme, viewport] of [
    ["light", wide],
    ["dark", { width: 375, height: 700 }],
    ["dark", wide],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    await expect.poll(() => page.locator("html").getAttribute("data-theme")).toBe(colorScheme);
    await expect.poll(() => page.evaluate(() => document.documentElement.scrollWidth)).toBe(viewport.width);
    const folder = process.env.OUTTURN_SCREENSHOTS;
    if (folder) {
      mkdirSync(folder, { recursive: true });
      await page.screenshot({ path: join(folder, `${name}-${colorScheme}-${viewport.width}.png`), fullPage: true });
    }
    if (viewport !== wide) continue;
    const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"], preload: false }));
    expect(violations.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${name}, ${id}: ${html}`))).toEqual([]);
  }
}
