import type { Log } from "@outturn/model";
import type { SidecarSettings } from "./settings.ts";

export interface SidecarOptions {
  readonly settings: SidecarSettings;
  /** The gateway's ingest token. */
  readonly token?: string | undefined;
  readonly log: Log;
}

export interface Sidecar {
  /** A listener that is off has no URL. */
  readonly urls: { readonly listen?: string | undefined; readonly admin?: string | undefined };
  /** Applies the settings that can change while it runs. */
  reload(settings: SidecarSettings): void;
  /** Finishes the requests in flight and exports once more. */
  close(): Promise<void>;
}

export declare function startSidecar(options: SidecarOptions): Promise<Sidecar>;
