// The engine's own fields, and how each is read. Anything of the wrong type reads as absent.
import type { ItemFacts } from "@outturn/model";
import { asFields, type Fields, fields, SCALAR } from "../json/projection.ts";

export const ERROR = fields({ type: SCALAR });
export const SHARDS = fields({ failed: SCALAR });

export function textOf(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? value : undefined;
}

/** An error's type or a result. Whatever does not look like one may be free text, which is never a reason. */
export function wordOf(value: unknown): string | undefined {
  return typeof value === "string" && /^[\w.$]{1,100}$/.test(value) ? value : undefined;
}

export function countOf(value: unknown): number {
  const count = typeof value === "bigint" ? Number(value) : value;
  return Number.isSafeInteger(count) ? Math.max(0, count as number) : 0;
}

export function statusOf(value: unknown): number | undefined {
  const status = countOf(value);
  return status >= 100 && status <= 599 ? status : undefined;
}

export function hasShardFailures(holder: Fields): boolean {
  return countOf(asFields(holder._shards)?.failed) > 0;
}

/** An error is an object with a type, or in some replies only a message. */
export function errorOf(error: unknown): Pick<ItemFacts, "failed" | "errorType"> {
  return { failed: error !== undefined && error !== null, errorType: wordOf(asFields(error)?.type) };
}
