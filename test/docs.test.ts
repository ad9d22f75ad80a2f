// The docs and the code must agree. Each page's own examples are run by the tests of its package.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix, sep } from "node:path";
import { fileURLToPath } from "node:url";
import Ajv from "ajv";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { loadConfig, rolesIn } from "../packages/cli/src/config/load.ts";
import { COMMANDS, createProgram } from "../packages/cli/src/program.ts";
import { ERRORS } from "../packages/model/src/errors.ts";
import { makeCertificates } from "./servers/index.js";
import { scratchFolder } from "./support/command.ts";

const root = fileURLToPath(new URL("..", import.meta.url));
const read = (name) => readFileSync(join(root, name), "utf8");
const docs = readdirSync(join(root, "docs"), { recursive: true })
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name.replaceAll(sep, "/")}`);
const pages = ["README.md", "CONTRIBUTING.md", ...docs];
// What a user needs to know must be in the manual: a mention in the pages for contributors does not count.
const manual = pages
  .filter((page) => !page.startsWith("docs/internals/"))
  .map(read)
  .join("\n");
const source = readdirSync(join(root, "packages"))
  .flatMap((name) =>
    readdirSync(join(root, "packages", name, "src"), { recursive: true }).map((file) => `packages/${name}/src/${file}`),
  )
  .filter((file) => /(?<!\.test)\.tsx?$/.test(file))
  .map(read)
  .join("\n");

const matches = (text, pattern) => [...new Set(Array.from(text.matchAll(pattern), (match) => match[1]))];
const blocks = (language) =>
  pages.flatMap((page) =>
    matches(read(page), new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, "gm")).map((block) => [page, block]),
  );

function expectAllIn(text, names) {
  expect(names.length).toBeGreaterThan(0);
  const words = new Set(text.match(/[\w.-]*\w/g));
  expect(names.filter((name) => !words.has(name))).toEqual([]);
}

test("the generated files, the list of settings among them, are current", () => {
  expect(execFileSync(process.execPath, ["scripts/generate.js", "--check"], { cwd: root, encoding: "utf8" })).toBe("");
});

describe("the docs name every", () => {
  test("flag", () =>
    expectAllIn(
      read("docs/configuration.md"),
      COMMANDS.flatMap(({ flags }) => flags.map(({ name }) => `--${name}`)),
    ));
  test("variable", () => expectAllIn(manual, matches(source, /\b(OUTTURN_[A-Z_]+[A-Z])\b/g)));
  test("metric, in one table that has no other name", () => {
    const healthEvent = "outturn.health.result";
    const metrics = matches(source, /"(outturn\.[a-z_.]+[a-z])"/g).filter((name) => name !== healthEvent);
    const rows = (text) => Array.from(text.matchAll(/^\| `(outturn\.[a-z_.]+)` +\|/gm), ([, name]) => name);
    expect(rows(read("docs/metrics.md")).sort()).toEqual(metrics.sort());
    expect(pages.filter((page) => /^\| metric +\| (?!folds)/m.test(read(page)))).toEqual(["docs/metrics.md"]);
  });
  test("error code", () => expectAllIn(read("docs/errors.md"), Object.keys(ERRORS)));
  test("page, in the README or in the README of the page's folder", () => {
    const isListedIn = (index, page) =>
      pages.includes(index) && read(index).includes(`(${posix.relative(dirname(index), page)})`);
    const isListed = (page) => isListedIn("README.md", page) || isListedIn(`${dirname(page)}/README.md`, page);
    expect(docs.filter((page) => !isListed(page))).toEqual([]);
  });
  test("setting's meaning", () =>
    expect(matches(read("docs/configuration.md"), /^\| (`.*`) \|.*\| +\|$/gm)).toEqual([]));
});

test.each(pages)("the links of %s lead somewhere", (page) => {
  const anchorsOf = (file) =>
    matches(read(file), /^#+ (.*)/gm).map((title) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = matches(read(page), /\]\((?!https?:)([^)\s]+)\)/g).filter((link) => {
    const [path, anchor] = link.split("#");
    const file = path ? join(dirname(page), path) : page;
    return !existsSync(join(root, file)) || (anchor && !anchorsOf(file).includes(anchor));
  });
  expect(broken).toEqual([]);
});

test("the README's figures are those of the performance page", () => {
  const figuresIn = (text) =>
    text.match(/(^\|.*\n)+/gm).flatMap((table) => {
      const [columns, , ...rows] = table
        .trim()
        .split("\n")
        .map((line) =>
          line
            .split("|")
            .slice(1, -1)
            .map((cell) => cell.trim()),
        );
      return rows.flatMap(([work, ...cells]) =>
        cells.flatMap((cell, i) => (cell ? `${work}, ${columns[i + 1]}: ${cell.split(/ \(|;/)[0]}` : [])),
      );
    });
  const repeated = figuresIn(/^## What it costs\n[^#]*/m.exec(read("README.md"))[0]);
  const measured = figuresIn(read("docs/performance.md"));
  expect(repeated.length).toBeGreaterThan(0);
  expect(repeated.filter((figure) => !measured.includes(figure))).toEqual([]);
});

describe("the configurations in the docs", () => {
  const fitsSchema = new Ajv({ strict: false, logger: false }).compile(JSON.parse(read("docs/outturn.schema.json")));

  test.each(blocks("yaml"))("load, and fit the editors' schema: %s %#", async (_, block) => {
    const folder = scratchFolder();
    const pem = /\S+\.(pem|crt|key)\b/g;
    const { certFile, keyFile } = block.match(pem) ? (await makeCertificates(folder)).server : {};
    const fileFor = (name) => (/key(\.pem)?$/.test(name) ? keyFile : certFile);
    writeFileSync(join(folder, "outturn.yaml"), block.replace(pem, fileFor));
    const given = new Map([["config", join(folder, "outturn.yaml")]]);
    if (/^sidecar:/m.test(block) && !block.includes("upstream:")) given.set("upstream", "http://localhost:9200");
    const env = Object.fromEntries(matches(block, /\$\{(\w+)\}/g).map((name) => [name, name]));

    await loadConfig(await rolesIn({ given, env }), { given, env });
    expect(fitsSchema(parse(block)) || fitsSchema.errors).toBe(true);
  });

  test("do not escape that by the fence of other programs' files", () => {
    const own = Object.keys(JSON.parse(read("docs/outturn.schema.json")).properties);
    expect(blocks("yml").filter(([, block]) => Object.keys(parse(block)).some((key) => own.includes(key)))).toEqual([]);
  });

  test("would not fit it with a wrong key", () => {
    expect(fitsSchema({ gateway: { intreval: "5s" } })).toBe(false);
  });
});

const commandLines = [
  ...blocks("sh").flatMap(([, block]) =>
    matches(block.replaceAll("\\\n", " "), /(?:^|\s)outturn ([a-z]+\b[^#|>&\n]*)/gm),
  ),
  ...COMMANDS.flatMap(({ name, examples }) => examples.map((example) => `${name} ${example}`)),
];

test.each(commandLines)("the command takes: outturn %s", (line) => {
  const [name, ...args] = line.trim().split(/\s+/);
  const command = createProgram().commands.find((candidate) => candidate.name() === name);
  const operands = command.registeredArguments.map(() => expect.any(String));
  expect(command.parseOptions(args)).toEqual({ operands, unknown: [] });
});
