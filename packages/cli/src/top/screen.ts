import { messageOf } from "@outturn/model";
import { fetchOverview, type TopOptions } from "./overview.ts";
import { renderOverview } from "./table.ts";

const REFRESH_MS = 2000;
/** The lines of the table that are not failures. */
const FRAME_LINES = 9;

/** Keeps the table on the terminal's alternate screen, between `header` and a line on how to leave, until closed. */
export function showLive(
  options: TopOptions,
  terminal: NodeJS.WriteStream,
  header: readonly string[] = [],
): { close(): Promise<void> } {
  let table: string[] = [];
  let timer: NodeJS.Timeout | undefined;
  let open = true;
  const refresh = async (): Promise<void> => {
    let footer = "Ctrl-C quits.";
    try {
      table = renderOverview(
        await fetchOverview(options),
        Date.now(),
        Math.max(1, (terminal.rows || 24) - FRAME_LINES - header.length),
      );
    } catch (error) {
      footer = `OUT OF DATE. ${messageOf(error)}`;
    }
    if (!open) return;
    terminal.write(`\x1b[H${[...header, ...table, "", footer].map((line) => `\x1b[2K${line}`).join("\n")}\x1b[J`);
    timer = setTimeout(refresh, REFRESH_MS);
  };
  // Switch to the alternate screen, hide the cursor, and turn off wrapping so that a long row stays on one line.
  terminal.write("\x1b[?1049h\x1b[?25l\x1b[?7l");
  void refresh();
  return {
    async close(): Promise<void> {
      open = false;
      clearTimeout(timer);
      terminal.write("\x1b[?7h\x1b[?25h\x1b[?1049l");
    },
  };
}
