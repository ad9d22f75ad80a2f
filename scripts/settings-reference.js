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

/** `[key, default, meaning]` for every key below a node. The keys of a TLS map are listed once, apart. */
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
      return [row, ...(/tls$/i.test(key) ? [] : rowsOf(child, path))];
    });
  });
}

function section(title, rows) {
  const distinct = [...new Map(rows.map((row) => [row.join(), row])).values()];
  return `### ${title}\n\n${table(["key", "default", "meaning"], distinct)}`;
}

/** Sinks get a table for what they all take, and one for each type. */
function sinkSections(sinks) {
  const types = branchesOf(sinks.additionalProperties).map((branch) => [
    branch.properties.type.const,
    rowsOf(branch, ""),
  ]);
  const isCommon = (row) => types.every(([, rows]) => rows.some((other) => other.join() === row.join()));
  return [
    section("`sinks`: every sink", types[0][1].filter(isCommon)),
    ...types.map(([type, rows]) =>
      section(
        `\`sinks\`: type ${code(type)}`,
        rows.filter((row) => !isCommon(row)),
      ),
    ),
  ];
}

export function referenceTables() {
  const { properties } = jsonSchemaOf(configSchema);
  const flags = FLAGS.map((flag) => [
    code(`--${flag.name}`),
    code(variableOf(flag)),
    Object.values(flag.settings)
      .map((path) => code(path.join(".")))
      .join(", "),
  ]);
  return [
    `### Flags\n\n${table(["flag", "variable", "setting"], flags)}`,
    ...Object.entries(properties).flatMap(([name, node]) =>
      name === "sinks" ? sinkSections(node) : section(code(name), rowsOf(node, "")),
    ),
    section("`tls` and `adminTls` of a listener", rowsOf(properties.sidecar.properties.tls, "")),
    section("Any other TLS map, for outgoing connections", rowsOf(properties.sidecar.properties.upstreamTls, "")),
  ].join("\n\n");
}
