import type { Incident, UsualFailure } from "@outturn/model";

/** In a fleet, it keeps the incidents of every cluster. It exists however many partitions there are, so they never move. */
export const INCIDENTS_PARTITION = 0;

export const MOST_CLOSED_SHOWN = 500;

export interface IncidentsQuestion {
  /** It may hold `*`. */
  readonly cluster?: string | undefined;
  readonly state: "open" | "closed" | "all";
}

export interface IncidentsAnswer {
  /** With one closed incident more than `MOST_CLOSED_SHOWN`, if there are more. */
  readonly incidents: readonly Incident[];
  readonly usual: readonly UsualFailure[];
  /** The parts of a fleet that the rules could not see when they last looked. */
  readonly missing: readonly string[];
}

/** The API's view of the incidents. Questions and answers are plain data. */
export interface IncidentsReader {
  incidents(question: IncidentsQuestion): Promise<IncidentsAnswer>;
}
