const YEAR = "(?:19|20)\\d\\d";
const MONTH = "(?:0[1-9]|1[0-2])";
// A year and a month or week, then perhaps a day and an hour, with or without separators.
const DATE = `${YEAR}(?:[-._]w?\\d\\d?(?:[-._]\\d\\d?){0,3}|${MONTH}(?:[0-3]\\d(?:[-._]?[0-2]\\d)?)?)`;
const ROLLOVER = "\\d{6}";
const TRAILER = new RegExp(`(?<=[-._])(?:${DATE}(?:-\\d{1,6})?|(?<=-)${ROLLOVER})$`);

/**
 * An index name with its trailing date, rollover number or both as `*`, so that a new day is not a new series.
 * A short number, as in `tenant-42`, tells indices apart and stays.
 */
export function foldIndex(index: string): string {
  return index.replace(TRAILER, "*");
}
