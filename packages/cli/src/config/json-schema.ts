// The settings' schema as plain data, for finding out which keys a place takes and what their defaults are.
import { z } from "zod";
import { isMap, type Path, valueAt } from "./layer.ts";

export type JsonSchema = z.core.JSONSchema.JSONSchema;

export function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  return z.toJSONSchema(schema, { io: "input", unrepresentable: "any", target: "draft-7" });
}

function asSchema(schema: unknown): JsonSchema {
  return isMap(schema) ? (schema as JsonSchema) : {};
}

/** Of several forms, the one that the value has. A sink's `type` tells them apart. */
export function formOf(schema: JsonSchema, value: unknown): JsonSchema {
  const forms = (schema.oneOf ?? schema.anyOf)?.filter(({ properties }) => properties);
  const typed = forms?.find(({ properties }) => asSchema(properties?.type).const === valueAt(value, ["type"]));
  return typed ?? forms?.[0] ?? schema;
}

/** The schema of one key of a map, or of one item of a list. */
export function childOf(schema: JsonSchema, key: PropertyKey): JsonSchema {
  return asSchema(schema.properties?.[String(key)] ?? schema.items ?? schema.additionalProperties);
}

export function schemaAt(schema: JsonSchema, tree: unknown, [key, ...rest]: Path): JsonSchema {
  const form = formOf(schema, tree);
  return key === undefined ? form : schemaAt(childOf(form, key), valueAt(tree, [key]), rest);
}
