import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder, startOutturn } from "./command.ts";

/** Starts `outturn gateway` with these sinks. `again()` starts it once more, on the same data. */
export async function startGatewayWith(sinks, gateway = {}) {
  const cwd = scratchFolder();
  const settings = { http: 0, grpc: "off", data: "data", interval: "100ms", ...gateway };
  writeFileSync(join(cwd, "outturn.yaml"), JSON.stringify({ gateway: settings, sinks }));
  const again = async () => {
    const outturn = await startOutturn(["gateway", "--config", "outturn.yaml"], { cwd });
    const get = (path) => fetch(`${outturn.urls.http}${path}`).then((response) => response.json());
    return Object.assign(outturn, { again, get, sinks: async () => (await get("/api/sinks")).sinks });
  };
  return again();
}

/** What a consumer that drops repeats by id makes of the records: each key's sum of increases. */
export function sumOfDistinct(records, keyOf) {
  const sums = {};
  for (const record of new Map(records.map((own) => [own.id, own])).values()) {
    if (record.metric === "outturn.items") sums[keyOf(record)] = (sums[keyOf(record)] ?? 0) + record.increase;
  }
  return sums;
}
