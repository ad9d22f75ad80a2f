// Follows a gateway's open incidents, and says what has changed between two looks.
import type { Gateway } from "@outturn/gateway";
import type { Incident, Log } from "@outturn/model";

const LOOK_EVERY_MS = 1000;

export interface Change {
  readonly kind: "opened" | "changed" | "closed";
  /** As it was last seen. */
  readonly incident: Incident;
}

/** What has changed since `told`, which it brings up to date. `isWhole` says that no incident is hidden. */
export function changesOf(told: Map<string, Incident>, open: readonly Incident[], isWhole: boolean): Change[] {
  const changes: Change[] = [];
  const ids = new Set(open.map(({ id }) => id));
  for (const [id, incident] of told) {
    if (ids.has(id) || !isWhole) continue;
    told.delete(id);
    changes.push({ kind: "closed", incident });
  }
  for (const incident of open) {
    const before = told.get(incident.id);
    told.set(incident.id, incident);
    const hasSpread = incident.spread?.some((name) => !before?.spread?.includes(name));
    if (before?.severity !== incident.severity || before.cause !== incident.cause || hasSpread)
      changes.push({ kind: before ? "changed" : "opened", incident });
  }
  return changes;
}

/** The next look waits for `tell`, so nothing piles up behind a stalled reader. */
export function followIncidents(
  { incidents }: Pick<Gateway, "incidents">,
  tell: (changes: readonly Change[], open: readonly Incident[]) => unknown,
): { close(): Promise<void> } {
  const told = new Map<string, Incident>();
  let timer: NodeJS.Timeout | undefined;
  let isOpen = true;
  const look = async (): Promise<void> => {
    const answer = await incidents?.incidents({ state: "open" }).catch(() => undefined);
    if (!isOpen) return;
    const open = answer?.incidents ?? [];
    const changes = changesOf(told, open, answer?.missing.length === 0);
    if (changes.length > 0) await tell(changes, open);
    timer = setTimeout(look, LOOK_EVERY_MS).unref();
  };
  void look();
  return {
    async close(): Promise<void> {
      isOpen = false;
      clearTimeout(timer);
    },
  };
}

/** At `info`, since the levels above it are for Outturn's own troubles. */
export function logChanges(log: Log, changes: readonly Change[]): void {
  for (const { kind, incident } of changes) {
    const { id, severity, cluster, cause, summary, since, next } = incident;
    log.info({ id, severity, cluster, cause, summary, since, ...(kind !== "closed" && { next }) }, `incident ${kind}`);
  }
}
