// What `outturn run` and its gateway's process say to each other.
import type { Gateway } from "@outturn/gateway";
import type { ErrorCode } from "@outturn/model";
import type { ConfigFor } from "../config/load.ts";

export type LocalListener = Awaited<ReturnType<Gateway["openLocal"]>>;
export type IncidentsReader = NonNullable<Gateway["incidents"]>;

export interface Start {
  readonly config: ConfigFor<"gateway">;
  readonly log: { readonly level: string; readonly plain: boolean };
  /** The sidecar's listener in an earlier process, to be opened again. */
  readonly local?: LocalListener | undefined;
}

export interface Started {
  readonly urls: Gateway["urls"];
  readonly local: LocalListener;
}

export interface Calls {
  start(start: Start): Promise<Started>;
  refreshFiles(nothing: undefined): Promise<void>;
  setTokens(access: Start["config"]["access"]): Promise<void>;
  incidents: IncidentsReader["incidents"];
  /** The process ends after its answer. */
  close(nothing: undefined): Promise<void>;
}

export interface Call {
  readonly id: number;
  readonly name: keyof Calls;
  readonly argument: unknown;
}

export interface Answer {
  readonly id: number;
  readonly result?: unknown;
  readonly error?: {
    readonly message: string;
    readonly stack?: string | undefined;
    readonly code?: ErrorCode | undefined;
  };
}

/** The child's end of a pipe that nothing is written to. It closes when the parent dies, however that happens. */
export const LIFELINE_FD = 4;

export const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
