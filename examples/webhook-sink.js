import { PermanentError } from "outturn/sinks";

export default function webhook({ url }) {
  if (!/^https?:\/\//.test(url)) throw new Error("options.url must start with http:// or https://.");

  /** Resolves to the refusals that no retry can mend. A part that is sent again has the same key. */
  async function post(records, key, signal) {
    const response = await fetch(url, {
      method: "POST",
      headers: { "content-type": "application/json", "idempotency-key": key },
      body: JSON.stringify(records),
      redirect: "manual", // fetch would follow most redirects with a GET, which has no records
      signal,
    });
    await response.body?.cancel();
    const { ok, status, headers } = response;
    if (ok) return [];
    if (status === 413 && records.length > 1) {
      const half = Math.ceil(records.length / 2);
      const first = await post(records.slice(0, half), `${key}.0`, signal);
      return first.concat(await post(records.slice(half), `${key}.1`, signal));
    }
    if ([400, 413, 422].includes(status)) return [{ status, count: records.length }];
    // Any other status, such as 401 or 404, says nothing against the records, so the gateway keeps them.
    const retryAfter = 1000 * Number(headers.get("retry-after"));
    throw Object.assign(new Error(`The webhook answered ${status}.`), { retryAfter });
  }

  return {
    async send(batch, signal) {
      const refusals = await post(batch.records, batch.id, signal);
      if (refusals.length === 0) return;
      const dropped = refusals.reduce((sum, { count }) => sum + count, 0);
      throw new PermanentError(`The webhook answered ${refusals[0].status}.`, { dropped });
    },
  };
}
