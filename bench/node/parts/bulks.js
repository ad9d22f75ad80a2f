// Bulks of log lines, and replies in the form that OpenSearch gives them.
import { createHash } from "node:crypto";

const idOf = (n) => createHash("sha1").update(`${n}`).digest("base64url").slice(0, 20);

function lineOf(n) {
  const message = `GET /products/${n * 7919} answered in ${n % 97} ms for a customer in region ${n % 13}`;
  const document = { time: 1_800_000_000_000 + n, host: `web-${n % 40}`, status: 200 + (n % 5), message };
  return `{"index":{"_index":"logs"}}\n${JSON.stringify(document)}\n`;
}

function itemOf(n, fails) {
  const _id = idOf(n);
  const reason = `failed to parse field [status] of type [long] in document with id '${_id}'. Preview of field's value: 'x${n}'`;
  const caused_by = { type: "illegal_argument_exception", reason: `For input string: "x${n}"` };
  const _shards = { total: 2, successful: 2, failed: 0 };
  const ending = fails
    ? { status: 400, error: { type: "mapper_parsing_exception", reason, caused_by } }
    : { _version: 1, result: "created", _shards, _seq_no: 99_500 + n, _primary_term: 1, status: 201 };
  return { index: { _index: "logs", _id, ...ending } };
}

export function bulkOf(lines) {
  return Buffer.from(Array.from({ length: lines }, (_, n) => lineOf(n)).join(""));
}

/** One item in `failEvery` has a mapping conflict. */
export function replyOf(lines, failEvery = Number.POSITIVE_INFINITY) {
  const items = Array.from({ length: lines }, (_, n) => itemOf(n, (n + 1) % failEvery === 0));
  return Buffer.from(JSON.stringify({ took: 9, errors: failEvery <= lines, items }));
}
