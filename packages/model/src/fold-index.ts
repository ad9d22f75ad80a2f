import { resolveDateMath } from "./date-math.ts";
import { wildcard } from "./text.ts";

const YEAR = "(?:19|20)\\d\\d";
const MONTH = "(?:0[1-9]|1[0-2])";
const DAY = `${YEAR}(?:[-._]\\d\\d?[-._]\\d\\d?|${MONTH}[0-3]\\d)`;
// An hour, then perhaps minutes, seconds, a fraction and a zone. Index names are in lower case, so ISO's T and Z are too.
const TIME = "[-._t]?[0-2]\\d(?:[-._:h]?[0-5]\\d(?:[-._:m]?[0-5]\\d(?:[-._]?\\d{3}(?:\\d{3}){0,2})?)?)?z?";
// A year and a month or week, then perhaps a day and an hour, with or without separators.
const DATE = `${YEAR}(?:[-._]w?\\d\\d?(?:[-._]\\d\\d?){0,3}|${MONTH}(?:[0-3]\\d)?)`;
/** Seconds or milliseconds from 2014 to 2039. A wider range would take in more ids. */
const EPOCH = "(?:1[4-9]|2[01])\\d{8}(?:\\d{3})?";
const ROLLOVER = "0\\d{5}";
const TRAILER = new RegExp(`(?<=[-._])(?:(?:${DAY}${TIME}|${DATE}|${EPOCH})(?:-\\d{1,6})?|(?<=-)${ROLLOVER})$`);

/** A user's own naming scheme: the indices that fit the pattern `match` share the label `as`. */
export interface IndexGroup {
  readonly match: string;
  readonly as: string;
}

/**
 * An index name with its trailing date, time, epoch or rollover number as `*`, so that a new day or a rebuild is not a
 * new series. Any other number, as in `tenant-42`, tells indices apart and stays.
 */
export function foldIndex(index: string): string {
  return resolveDateMath(index, Date.now()).replace(TRAILER, "*");
}

/** Gives an index the label of the first group that it fits, and otherwise its folded name. */
export function indexLabeller(groups: readonly IndexGroup[]): (index: string) => string {
  const tests = groups.map((group) => ({ fits: wildcard(group.match), label: group.as }));
  return (index) => {
    const name = resolveDateMath(index, Date.now());
    return tests.find(({ fits }) => fits(name))?.label ?? foldIndex(name);
  };
}
