// The IPC messages between the primary process and a worker.
import type { Log, RequestSummary } from "@outturn/model";
import type { ItemRecorder } from "@outturn/opensearch";
import type { StatsSnapshot } from "../relay/stats-snapshot.ts";
import type { SidecarSettings } from "../settings.ts";

export type PrimaryMessage =
  | { readonly type: "start"; readonly settings: SidecarSettings }
  /** Comes with the handle of a client's socket. */
  | { readonly type: "socket"; readonly id: number }
  | { readonly type: "drain" }
  | { readonly type: "stop" };

/** The recorder calls that a worker's observer made. The primary replays them on the node's one recorder. */
export interface Outcomes {
  readonly requests: Parameters<ItemRecorder["request"]>[];
  readonly items: Parameters<ItemRecorder["item"]>[];
  readonly summaries: RequestSummary[];
}

export type WorkerMessage =
  | { readonly type: "waiting" }
  | { readonly type: "ready" }
  | { readonly type: "accepted"; readonly id: number }
  | { readonly type: "log"; readonly level: keyof Log; readonly fields: object; readonly message: string }
  | { readonly type: "counted"; readonly outcomes: Outcomes; readonly snapshot: StatsSnapshot };
