import { PermanentError } from "outturn/sinks";

export default function webhook({ url }) {
  if (!/^https?:\/\//.test(url)) throw new Error("options.url must start with http:// or https://.");
  return {
    async send(batch, signal) {
      const response = await fetch(url, {
        method: "POST",
        headers: { "content-type": "application/json", "idempotency-key": batch.id },
        body: JSON.stringify(batch.records),
        signal,
      });
      await response.body?.cancel();
      if (response.ok) return;
      const message = `The webhook answered ${response.status}.`;
      if ([400, 413, 422].includes(response.status)) throw new PermanentError(message);
      throw Object.assign(new Error(message), { retryAfter: 1000 * Number(response.headers.get("retry-after")) });
    },
  };
}
