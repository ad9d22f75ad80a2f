import { type Batch, type Log, messageOf, OutturnError } from "@outturn/model";
import { withDeadline } from "./abort.ts";
import { PagedSink } from "./columns/paged-batch.ts";
import { filterOf, Selection } from "./filter.ts";
import type { SinksSettings } from "./settings-types.ts";
import type { Sink } from "./sink.ts";

const OPEN_WITHIN_MS = 10_000;
const CLOSE_WITHIN_MS = 2000;
const CHECK_WITHIN_MS = 5000;

/** An open sink, with what its delivery needs to know. */
export interface NamedSink {
  readonly name: string;
  readonly type: string;
  readonly sink: Sink;
  /** The deadline of one send, in milliseconds. */
  readonly timeout: number;
  /** The milliseconds between two sends, if the sink does not get each batch as it is made. */
  readonly interval?: number | undefined;
  /** Whether its batches have `incidents`. */
  readonly incidents?: boolean | undefined;
  readonly filter: (batch: Batch) => Promise<Batch>;
}

/** How the gateway reaches a built-in sink without making a plain batch. It applies the filter as it reads. */
export interface PagedRoute {
  readonly sink: PagedSink;
  readonly selection: Selection | undefined;
}

const pagedRoutes = new WeakMap<NamedSink, PagedRoute>();

/** Only for the very object that `openSinks` made, so that a copy with another sink or filter gets plain batches. */
export function pagedRouteOf(named: NamedSink): PagedRoute | undefined {
  return pagedRoutes.get(named);
}

interface Surroundings {
  readonly log: Log;
  /** Where a module's path or package is looked for. */
  readonly baseDir: string;
  /** Where people reach this gateway, for the links in notices. */
  readonly gatewayUrl?: string | undefined;
}

// Each is imported on demand, so that nobody pays for a client library that they do not use.
async function openSink(settings: SinksSettings[string], { log, baseDir, gatewayUrl }: Surroundings): Promise<Sink> {
  switch (settings.type) {
    case "stdout":
      return new (await import("./stdout/sink.ts")).StdoutSink(settings);
    case "prometheus":
      return new (await import("./prometheus/sink.ts")).PrometheusSink(settings, log);
    case "kafka":
      return new (await import("./kafka/sink.ts")).KafkaSink(settings, log);
    case "otlp":
      return new (await import("./otlp/sink.ts")).OtlpSink(settings, log);
    case "alertmanager":
      return new (await import("./notices/alertmanager.ts")).AlertmanagerSink(settings, log, gatewayUrl);
    case "webhook":
      return new (await import("./notices/webhook.ts")).WebhookSink(settings, log, gatewayUrl);
    case "module":
      return (await import("./load-module.ts")).loadModule(settings, baseDir);
  }
}

/** `Batch` does not name the fifth type, so that the code of a sink that never asks for it still compiles. */
function withIncidentsAsRecords({ incidents, ...batch }: Batch): Batch {
  return incidents ? { ...batch, records: [...batch.records, ...incidents] as Batch["records"] } : batch;
}

/** Opens all of the sinks or none. The built-in ones connect only when they first send. */
export async function openSinks(settings: SinksSettings, surroundings: Surroundings): Promise<NamedSink[]> {
  const sinks: NamedSink[] = [];
  const faults: string[] = [];
  for (const [name, own] of Object.entries(settings)) {
    try {
      const sink = await withDeadline(Math.max(own.timeout, OPEN_WITHIN_MS), () => openSink(own, surroundings));
      const filter = filterOf(own.filter);
      const asRecords = own.incidents === true && !sink.onlyIncidents;
      const named: NamedSink = {
        name,
        type: own.type,
        sink,
        timeout: own.timeout,
        interval: own.interval,
        incidents: asRecords || sink.onlyIncidents === true,
        filter: asRecords ? (batch) => filter(batch).then(withIncidentsAsRecords) : filter,
      };
      sinks.push(named);
      if (own.type !== "module" && sink instanceof PagedSink) {
        pagedRoutes.set(named, { sink, selection: Selection.of(own.filter) });
      }
    } catch (error) {
      faults.push(`sinks.${name}: ${messageOf(error)}`);
    }
  }
  if (faults.length === 0) return sinks;
  await closeSinks(sinks, surroundings.log);
  throw new OutturnError("OUTTURN_CONFIG_INVALID", faults.join("\n"));
}

/** A sink that fails to close, or hangs, is logged and left behind. */
export async function closeSinks(sinks: readonly NamedSink[], log: Log): Promise<void> {
  await Promise.all(
    sinks.map(({ name, sink }) =>
      withDeadline(CLOSE_WITHIN_MS, () => sink.close?.()).catch((error: unknown) =>
        log.warn({ sink: name, error: messageOf(error) }, "sink did not close"),
      ),
    ),
  );
}

/** Whether the sink's receiver answers. Writes no data. */
export async function checkSink({ sink }: NamedSink): Promise<{ ok: boolean; message: string; warns?: boolean }> {
  try {
    const found = await withDeadline(CHECK_WITHIN_MS, async (signal) => sink.check?.(signal));
    if (typeof found?.warning === "string") return { ok: true, message: found.warning, warns: true };
    return { ok: true, message: sink.check ? "answers" : "opens, and has no receiver to ask" };
  } catch (error) {
    return { ok: false, message: messageOf(error) };
  }
}
