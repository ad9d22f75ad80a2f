import { messageOf } from "@outturn/model";
import { PLAIN_WIDTH, wrapped } from "./lines.ts";
import { fetchOverview, type Overview, type TopOptions } from "./overview.ts";
import { renderOverview } from "./render.ts";

const REFRESH_MS = 2000;

/** Keeps the overview on the terminal's alternate screen, between `header` and a line on how to leave, until closed. */
export function showLive(
  options: TopOptions,
  terminal: NodeJS.WriteStream,
  header: () => readonly string[] = () => [],
): { close(): Promise<void> } {
  let overview: Overview | undefined;
  let timer: NodeJS.Timeout | undefined;
  let open = true;
  const refresh = async (): Promise<void> => {
    let trouble: string | undefined;
    try {
      overview = await fetchOverview(options);
    } catch (error) {
      trouble = `OUT OF DATE. ${messageOf(error)}`;
    }
    if (!open) return;
    const width = terminal.columns || PLAIN_WIDTH;
    const rows = terminal.rows || 24;
    const above = [...header(), ...(trouble ? [trouble] : [])].flatMap((line) => wrapped(line, width));
    const room = { width, height: rows - above.length - 1, isStale: trouble !== undefined };
    const lines = [...above, ...(overview ? renderOverview(overview, Date.now(), room) : [])].slice(0, rows - 1);
    terminal.write(`\x1b[H${[...lines, "Ctrl-C quits."].map((line) => `\x1b[2K${line}`).join("\n")}\x1b[J`);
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
