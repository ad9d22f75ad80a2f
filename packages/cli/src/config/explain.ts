// Turns the schema's issues into sentences that say what to write instead.
import type { z } from "zod";
import { jsonSchemaOf } from "./json-schema.ts";
import { type Path, valueAt } from "./layer.ts";
import { suggestKey, suggestValue } from "./suggest.ts";

export interface SchemaIssue {
  readonly path: Path;
  readonly message: string;
}

const KINDS: Readonly<Record<string, string>> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "a map of keys and values",
  record: "a map of keys and values",
};

export function explain(issues: readonly z.core.$ZodIssue[], schema: z.ZodType, tree: unknown): SchemaIssue[] {
  const known = jsonSchemaOf(schema);
  const explainOne = (issue: z.core.$ZodIssue, parent: Path): SchemaIssue[] => {
    const path = [...parent, ...issue.path];
    const value = valueAt(tree, path);
    const say = (message: string): SchemaIssue[] => [{ path, message }];
    const choose = (choices: readonly unknown[]): SchemaIssue[] => {
      const list = choices.join(", ");
      if (value === undefined) return say(`is missing. Write one of ${list}.`);
      return say(`"${value}" is not one of ${list}.${suggestValue(String(value), choices.map(String))}`);
    };
    if (value === null) return say("is empty. Give it a value, or take the key out.");
    switch (issue.code) {
      case "unrecognized_keys":
        return issue.keys.map((key) => ({
          path: [...path, key],
          message: `unknown key.${suggestKey(key, path, known, tree)}`,
        }));
      case "invalid_type":
        return say(wrongKind([issue.expected], value));
      case "invalid_value":
        return choose(issue.values);
      case "invalid_key":
        return issue.issues.flatMap((inner) => say(inner.message));
      case "invalid_union": {
        if ("options" in issue && Array.isArray(issue.options)) return choose(issue.options);
        const expected = issue.errors.map(([first]) =>
          first?.code === "invalid_type" && first.path.length === 0 ? first.expected : undefined,
        );
        const [closest] = issue.errors.filter((_, branch) => !expected[branch]).sort((a, b) => a.length - b.length);
        if (closest) return closest.flatMap((inner) => explainOne(inner, path));
        return say(expected.length > 0 ? wrongKind(expected.map(String), value) : issue.message);
      }
      default:
        return say(issue.message);
    }
  };
  return issues.flatMap((issue) => explainOne(issue, []));
}

// The value itself is not shown, since it may be a secret.
function wrongKind(expected: readonly string[], value: unknown): string {
  if (value === undefined) return "is missing.";
  const wanted = [...new Set(expected.map((kind) => KINDS[kind] ?? kind))].join(" or ");
  const advice = expected.includes("string") && typeof value !== "object" ? " Put it in quotes." : "";
  return `must be ${wanted}.${advice}`;
}
