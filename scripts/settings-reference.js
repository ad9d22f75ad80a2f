// The JSON Schema and the reference tables, both made from the schemas that check a configuration.

import { FLAGS, variableOf } from "../dist/cli/config/flags.js";
import { jsonSchemaOf } from "../dist/cli/config/json-schema.js";
import { configSchema } from "../dist/cli/config/schema.js";

/** For editors. A flag may give what the file leaves out, and a variable may stand for any value. */
export function editorSchema() {
  const schema = jsonSchemaOf(configSchema);
  delete schema.required;
  delete schema.properties.sidecar.required;
  const orVariable = (_, node) => {
    const narrow =
      ["boolean", "integer", "number"].includes(node?.type) ||
      Array.isArray(node?.enum) ||
      typeof node?.pattern === "string";
    if (!narrow) return node;
    const { description, ...kind } = node;
    return { description, anyOf: [kind, { $ref: "#/definitions/variable" }] };
  };
  const widened = JSON.parse(JSON.stringify(schema), orVariable);
  const variable = { type: "string", pattern: "\\$\\{" };
  return `${JSON.stringify({ title: "Outturn configuration", ...widened, definitions: { variable } }, null, 2)}\n`;
}

function table(heads, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(heads), `|${"---|".repeat(heads.length)}`, ...rows.map(line)].join("\n");
}

const code = (text) => `\`${text}\``;

function branchesOf(node) {
  return (node.oneOf ?? node.anyOf)?.flatMap(branchesOf) ?? [node];
}

function defaultOf(node, required) {
  if (node.default === undefined) return required ? "required" : "";
  const text = typeof node.default === "string" ? node.default : JSON.stringify(node.default);
  return ["{}", "[]"].includes(text) ? "" : code(text);
}

/** The keys below these are the same wherever they stand, so they are listed once, apart. */
const LISTED_APART = /(tls|^sasl)$/i;

/** `[key, default, meaning]` for every key below a node. */
function rowsOf(node, prefix) {
  return branchesOf(node).flatMap((branch) => {
    if (branch.items) return rowsOf(branch.items, `${prefix}[]`);
    if (typeof branch.additionalProperties === "object") return rowsOf(branch.additionalProperties, `${prefix}.NAME`);
    return Object.entries(branch.properties ?? {}).flatMap(([key, child]) => {
      const path = `${prefix}.${key}`;
      const choices = child.enum ? ` One of ${child.enum.map(code).join(", ")}.` : "";
      const row = [
        code(path.replace(/^\./, "")),
        defaultOf(child, branch.required?.includes(key)),
        `${child.description ?? ""}${choices}`,
      ];
      return [row, ...(LISTED_APART.test(key) ? [] : rowsOf(child, path))];
    });
  });
}

function section(title, rows, lead = "") {
  const distinct = [...new Map(rows.map((row) => [row.join(), row])).values()];
  return [`### ${title}`, lead, table(["key", "default", "meaning"], distinct)].filter(Boolean).join("\n\n");
}

const isIn = (rows, row) => rows.some((other) => other.join() === row.join());
const sharedBy = (tables) => tables[0].filter((row) => tables.every((rows) => isIn(rows, row)));
const without = (rows, shared) => rows.filter((row) => !isIn(shared, row));

/** Sinks get a table for what they all take, one for what those over HTTP take, and one for each type. */
function sinkSections(sinks) {
  const types = branchesOf(sinks.additionalProperties).map(({ properties, ...branch }) => {
    const { type, ...rest } = properties;
    return { name: code(type.const), about: type.description, rows: rowsOf({ ...branch, properties: rest }, "") };
  });
  const common = sharedBy(types.map(({ rows }) => rows));
  const overHttp = types.filter(({ rows }) => rows.some(([key]) => key === code("url")));
  const ofHttp = without(sharedBy(overHttp.map(({ rows }) => rows)), common);
  return [
    section("`sinks`: every sink", common, "Each sink has a name, a `type` and these settings."),
    section("`sinks`: over HTTP", ofHttp, `These are for ${overHttp.map(({ name }) => name).join(", ")}.`),
    ...types.map(({ name, about, rows }) =>
      section(`\`sinks\`: type ${name}`, without(rows, [...common, ...ofHttp]), about),
    ),
  ];
}

/** The keys that choose a step's series are listed once for all steps. */
function processorSection(processors) {
  const rows = rowsOf(processors, "");
  const asAnyStep = ([key, ...rest]) => [key.replace(/\[\]\.\w+\./, "[].STEP."), ...rest];
  const ofAnyStep = rows.filter(([key]) => key.startsWith("`[].keep.")).map(asAnyStep);
  return section(code("processors"), [...rows.filter((row) => !isIn(ofAnyStep, asAnyStep(row))), ...ofAnyStep]);
}

export function referenceTables() {
  const { properties } = jsonSchemaOf(configSchema);
  const special = { sinks: sinkSections, processors: processorSection };
  const from = branchesOf(properties.gateway.properties.from).find((branch) => branch.properties);
  const flags = FLAGS.map((flag) => [
    code(`--${flag.name}`),
    code(variableOf(flag)),
    Object.values(flag.settings)
      .map((path) => code(path.join(".")))
      .join(", "),
  ]);
  return [
    `### Flags\n\n${table(["flag", "variable", "setting"], flags)}`,
    ...Object.entries(properties).flatMap(
      ([name, node]) => special[name]?.(node) ?? section(code(name), rowsOf(node, "")),
    ),
    section("`sasl` of a Kafka sink and of `gateway.from`", rowsOf(from.properties.sasl, "")),
    section("`tls` and `adminTls` of a listener", rowsOf(properties.sidecar.properties.tls, "")),
    section("Any other TLS map, for outgoing connections", rowsOf(properties.sidecar.properties.upstreamTls, "")),
  ].join("\n\n");
}
