import type { Gateway } from "@outturn/gateway";
import { type Log, messageOf } from "@outturn/model";
import { refreshWatchedFiles } from "@outturn/runtime";
import type { Sidecar } from "@outturn/sidecar";
import { changedSettings } from "../config/changes.ts";
import { type ConfigSources, readConfig } from "../config/load.ts";
import type { Role } from "../config/schema.ts";

const TOKEN = /^access\.\w+Token$/;
const RELOADABLE =
  /^(access\.\w+Token|sidecar\.pressure\..+|sidecar\.probe\.(username|password|passwordFile|authorization))$/;

type Access = Parameters<Gateway["setTokens"]>[0];

interface ReloadableGateway {
  /** Only a gateway in another process has files that this one does not watch. */
  refreshFiles?(): Promise<void>;
  checkAccess(access: Access): void;
  setTokens(access: Access): void | Promise<void>;
}

export interface Running {
  readonly roles: readonly Role[];
  readonly sources: ConfigSources;
  /** The configuration that the process started with, as it was written. */
  readonly written: unknown;
  readonly gateway: ReloadableGateway | undefined;
  readonly sidecar: Sidecar | undefined;
  /** What the sidecar sends to the gateway of `run` while no ingest token is set. */
  readonly spareToken: string | undefined;
}

/** What SIGHUP does. It logs the names of the settings, and never their values. */
export function reloader(running: Running, log: Log): () => Promise<void> {
  const { roles, sources, gateway, sidecar } = running;
  let last = running.written;
  return async () => {
    try {
      await Promise.all([refreshWatchedFiles(), gateway?.refreshFiles?.()]);
      const { config, written } = await readConfig(roles, sources);
      gateway?.checkAccess(config.access);
      sidecar?.reload(config.sidecar, config.access.ingestToken ?? running.spareToken);
      await gateway?.setTokens(config.access);
      const matters = (name: string): boolean => !!gateway || !TOKEN.test(name) || name === "access.ingestToken";
      const applied = changedSettings(last, written).filter((name) => RELOADABLE.test(name) && matters(name));
      const needsRestart = changedSettings(running.written, written).filter((name) => !RELOADABLE.test(name));
      last = written;
      if (needsRestart.length === 0) log.info({ applied }, "reloaded the configuration");
      else log.warn({ applied, needsRestart }, "reloaded the configuration, but some changes need a restart");
    } catch (error) {
      log.error({ faults: messageOf(error) }, "the configuration was not reloaded");
    }
  };
}
