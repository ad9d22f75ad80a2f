import { restoreBackup, saveBackup } from "@outturn/gateway";
import { type ErrorResponse, messageOf, OutturnError, printable } from "@outturn/model";
import { httpUrl, withoutSecrets } from "@outturn/runtime/settings";
import { gatewayToAsk } from "../config/gateway-to-ask.ts";
import type { ConfigSources } from "../config/load.ts";
import { refuseKernelFolder } from "../validate/folders.ts";

/** How long the gateway may send nothing. */
const STALLED_MS = 60_000;

function invalid(message: string): OutturnError {
  return new OutturnError("OUTTURN_CONFIG_INVALID", printable(message));
}

async function refusalOf(response: Response, token: string | undefined): Promise<string> {
  const { status } = response;
  if (status === 401 || status === 403) {
    return token
      ? "it refused the token. OUTTURN_OPERATE_TOKEN must be its access.operateToken."
      : "it wants the operate token. Set OUTTURN_OPERATE_TOKEN.";
  }
  if (status === 404) return "it has no /api/backup. If it runs the first release, stop it and copy its data folder.";
  const body = (await response.json().catch(() => undefined)) as Partial<ErrorResponse> | undefined;
  return `it answered ${status}. ${String(body?.error?.reason ?? "").slice(0, 300)}`.trim();
}

async function* download(gateway: string, token: string | undefined): AsyncIterable<Uint8Array> {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(new Error("it sent nothing for a minute")), STALLED_MS);
  // Failing, rather than dying, removes the part that is already written.
  const interrupt = (): void => stop.abort(new OutturnError("OUTTURN_BACKUP_FAILED", "The backup was interrupted."));
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  let hasBegun = false;
  try {
    const response = await fetch(`${gateway.replace(/\/$/, "")}/api/backup`, {
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: stop.signal,
    });
    if (!response.ok || !response.body) throw new Error(await refusalOf(response, token));
    hasBegun = true;
    for await (const chunk of response.body) {
      timer.refresh();
      yield chunk;
    }
  } catch (error) {
    if (error instanceof OutturnError) throw error;
    const cause = messageOf((error as Error).cause ?? error).replace(/\b[a-z]+:\/\/\S+/gi, withoutSecrets);
    const reason = hasBegun ? `its answer broke off (${cause}). Its log may say why.` : cause;
    const message = `No backup from the gateway at ${withoutSecrets(gateway)}: ${reason}`;
    throw new OutturnError("OUTTURN_NO_ANSWER", printable(message));
  } finally {
    clearTimeout(timer);
  }
}

export async function backup(sources: ConfigSources): Promise<void> {
  const gateway = gatewayToAsk(sources);
  const fault = httpUrl.safeParse(gateway).error?.issues[0];
  if (fault) throw invalid(`--gateway: ${fault.message}`);
  const file = String(sources.given.get("to") ?? "");
  if (!file) throw invalid("--to: name the file to write the backup to.");
  const token = sources.env.OUTTURN_OPERATE_TOKEN?.trim();
  if (token && !/^[!-~]+$/.test(token))
    throw invalid("OUTTURN_OPERATE_TOKEN: a token is printable ASCII with no spaces.");

  const { takenAt, entries } = await saveBackup(file, () => download(gateway, token));
  console.log(printable(`Wrote and checked ${file}: ${entries} entries, as of ${takenAt}.`));
}

export async function restore({ given, env }: ConfigSources, file: string): Promise<void> {
  const folder = String(given.get("data") ?? env.OUTTURN_DATA ?? "");
  if (!folder) throw invalid("--data: name the folder to make the store in.");
  refuseKernelFolder(folder, "--data");
  const { takenAt, entries } = await restoreBackup(file, folder);
  console.log(
    printable(`Restored ${entries} entries, as of ${takenAt}, into ${folder}. Start a gateway on that folder.`),
  );
}
