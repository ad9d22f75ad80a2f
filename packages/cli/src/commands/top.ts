import { OutturnError, printable } from "@outturn/model";
import { duration, httpUrl } from "@outturn/runtime/settings";
import { z } from "zod";
import { gatewayToAsk } from "../config/gateway-to-ask.ts";
import type { ConfigSources } from "../config/load.ts";
import { runUntilSignal } from "../lifetime.ts";
import { createLog } from "../log.ts";
import { PLAIN_WIDTH } from "../top/lines.ts";
import { fetchOverview, type TopOptions } from "../top/overview.ts";
import { renderOverview } from "../top/render.ts";
import { showLive } from "../top/screen.ts";

export async function top({ given, env }: ConfigSources): Promise<void> {
  const options: TopOptions = {
    gateway: gatewayToAsk({ given, env }),
    duration: String(given.get("duration") ?? "5m"),
    cluster: given.get("cluster")?.toString(),
    token: env.OUTTURN_READ_TOKEN || env.OUTTURN_OPERATE_TOKEN,
  };
  const { error } = z.object({ gateway: httpUrl, duration: duration("1s", "24h") }).safeParse(options);
  if (error) {
    const faults = error.issues.map(({ path, message }) => printable(`--${String(path[0])}: ${message}`));
    throw new OutturnError("OUTTURN_CONFIG_INVALID", faults.join("\n"));
  }

  const overview = await fetchOverview(options);
  if (process.stdout.isTTY) {
    await runUntilSignal(createLog("warn"), async (keep) => void keep(showLive(options, process.stdout)));
  } else {
    console.log(renderOverview(overview, Date.now(), { width: PLAIN_WIDTH, height: Infinity }).join("\n"));
  }
}
