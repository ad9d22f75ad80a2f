import { checkFleet } from "@outturn/gateway";
import { messageOf, printable } from "@outturn/model";
import { withoutSecrets } from "@outturn/runtime/settings";
import { checkGateway, checkUpstream } from "@outturn/sidecar";
import { checkSink, closeSinks, openSinks } from "@outturn/sinks";
import { repeatedFlagWarning } from "../config/flags.ts";
import { type ConfigSources, loadConfig, rolesIn } from "../config/load.ts";
import { createLog } from "../log.ts";

type CheckResult = { ok: boolean; message: string; warns?: boolean };
type NamedCheck = readonly [target: string, run: () => Promise<CheckResult>];

/** Exits 2 for a bad configuration, and 1 if a server does not answer. It writes no data anywhere. */
export async function validate(sources: ConfigSources): Promise<void> {
  const roles = await rolesIn(sources);
  const config = await loadConfig(roles, sources);
  const log = createLog("error");
  const sinks = roles.includes("gateway") ? await openSinks(config.sinks, { log, baseDir: process.cwd() }) : [];
  const checks = sinks.map((sink): NamedCheck => [`sink ${sink.name}`, () => checkSink(sink)]);
  const from = roles.includes("gateway") ? config.gateway.from : undefined;
  if (from) {
    checks.unshift([
      `Kafka at ${from.brokers.join(",")}`,
      async () => ({ ok: true, message: await checkFleet(from, log) }),
    ]);
  }
  if (roles.includes("sidecar")) {
    const { sidecar, access } = config;
    checks.unshift(
      [`upstream ${withoutSecrets(sidecar.upstream)}`, () => checkUpstream(sidecar)],
      ...sidecar.gateway.map(
        (url): NamedCheck => [`gateway ${withoutSecrets(url)}`, () => checkGateway(url, sidecar, access.ingestToken)],
      ),
    );
  }

  for (const flag of sources.repeated ?? []) console.log(`note    ${repeatedFlagWarning(flag)}`);
  console.log(`ok      the configuration of the ${roles.join(" and the ")}`);
  const running = (sources.given.has("offline") ? [] : checks).map(async ([target, run]) => ({
    target,
    ...(await run().catch((error): CheckResult => ({ ok: false, message: messageOf(error) }))),
  }));
  for (const { target, ok, message, warns } of await Promise.all(running)) {
    console.log(printable(`${warns ? "WARN  " : ok ? "ok    " : "FAILED"}  ${target}: ${message}`));
    if (!ok) process.exitCode = 1;
  }
  await closeSinks(sinks, log);
}
