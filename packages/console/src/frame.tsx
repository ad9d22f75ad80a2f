// The layout around every page: navigation, the toolbar, polling, and the banners for stale or incomplete data.
import type { JSX } from "preact";
import { useContext, useEffect, useMemo, useRef, useState } from "preact/hooks";
import type { ApiClient } from "./api/client.ts";
import { loadSystemStatus } from "./api/system-status.ts";
import { useLive } from "./live.ts";
import { loadCauses } from "./pages/causes.tsx";
import { loadHealth } from "./pages/health.tsx";
import { loadIncidents } from "./pages/incidents.tsx";
import { loadNodes } from "./pages/nodes.tsx";
import { loadOverview } from "./pages/overview.tsx";
import { loadPressure } from "./pages/pressure.tsx";
import { loadSinks } from "./pages/sinks.tsx";
import { Banners, Connection } from "./parts/connection.tsx";
import { Brand, Mark } from "./parts/marks.tsx";
import { Toolbar } from "./parts/toolbar.tsx";
import { type Notice, noticesOf } from "./rules/notices.ts";
import { type Loader, ShownContext } from "./shown.ts";
import { ThemeContext } from "./theme.ts";
import { linkTo, PAGES, type PageName, type View, viewOf, WINDOWS } from "./view.ts";

/** `refresh` is a fixed polling interval in milliseconds. Without it, the interval depends on the window. */
const CONTENTS: Readonly<Record<PageName, { title: string; loader: Loader; refresh?: number }>> = {
  incidents: { title: "Incidents", loader: loadIncidents, refresh: 2000 },
  causes: { title: "Causes", loader: loadCauses },
  overview: { title: "Failures", loader: loadOverview },
  nodes: { title: "Nodes", loader: loadNodes },
  health: { title: "Health", loader: loadHealth, refresh: 5000 },
  pressure: { title: "Pressure", loader: loadPressure },
  sinks: { title: "Sinks", loader: loadSinks, refresh: 2000 },
};

interface Props {
  readonly token: string | undefined;
  onLock(why?: string): void;
  onToggleTheme(): void;
}

function useView(): View {
  const [view, setView] = useState(() => viewOf(location.hash));
  useEffect(() => {
    const follow = (): void => setView(viewOf(location.hash));
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  return view;
}

export function Frame({ token, onLock, onToggleTheme }: Props): JSX.Element {
  const view = useView();
  const theme = useContext(ThemeContext);
  const [paused, setPaused] = useState(false);
  const main = useRef<HTMLElement>(null);
  const { title, loader, refresh: every = WINDOWS[view.window].refresh } = CONTENTS[view.page];
  const load = useMemo(() => {
    const loadContent = loader(view);
    return async (client: ApiClient) => {
      const system = loadSystemStatus(client);
      return { view, content: await loadContent(client, system), system: await system };
    };
  }, [view, loader]);
  const [live, refresh] = useLive(load, token, { every, paused });
  const { answer, trouble } = live;

  useEffect(() => {
    if (trouble?.status === 401) onLock(token && "The gateway no longer accepts your token.");
    if (trouble?.status === 403 && token) onLock(trouble.message);
  }, [trouble, token, onLock]);
  useEffect(() => {
    document.title = `${trouble ? "Not live · " : ""}${title} · Outturn`;
  }, [title, trouble]);
  const opened = useRef(view).current;
  const followed = answer?.value.view === opened ? undefined : answer?.value.view;
  useEffect(() => {
    // The focused link may not exist in the new view. Move the focus to the content, so that keyboard users keep theirs.
    if (followed && document.activeElement === document.body) main.current?.focus();
  }, [followed]);

  const nodes = answer?.value.system.nodes;
  const clusters = nodes && !(nodes instanceof Error) ? [...new Set(nodes.map(({ cluster }) => cluster))] : [];
  const notices = answer && !trouble ? noticesOf(answer.value.system, view.filters) : [];
  return (
    <>
      <header class="top">
        <button type="button" class="skip" onClick={() => main.current?.focus()}>
          Skip to the content
        </button>
        <Brand />
        <nav aria-label="Pages">
          {PAGES.map((page) => (
            <a
              key={page}
              class="tab"
              href={linkTo(view, { page })}
              aria-current={page === view.page ? "page" : undefined}
            >
              {CONTENTS[page].title}
              <Badge notices={notices.filter((notice) => notice.page === page)} />
            </a>
          ))}
        </nav>
        <div class="controls">
          <Connection live={live} paused={paused} />
          <button type="button" onClick={() => setPaused(!paused)}>
            {paused ? "Resume" : "Pause"}
          </button>
          <button type="button" onClick={onToggleTheme}>
            {theme === "dark" ? "Light" : "Dark"}
            <span class="unseen"> theme</span>
          </button>
          {token && (
            <button type="button" onClick={() => onLock()}>
              Sign out
            </button>
          )}
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        <Toolbar title={title} view={view} clusters={clusters} />
        <Banners live={live} />
        {answer && (
          <div class={trouble ? "content stale" : "content"} aria-busy={answer.load !== load}>
            <ShownContext.Provider
              value={{
                view: answer.value.view,
                now: answer.client.now,
                incomplete: answer.client.missing.size > 0 || answer.client.truncated || answer.client.isFarBehind,
                stale: trouble !== undefined,
                manyClusters: clusters.length > 1,
                lostEngines: answer.value.system.lostEngines,
                token,
                refresh,
              }}
            >
              {answer.value.content}
            </ShownContext.Provider>
          </div>
        )}
      </main>
    </>
  );
}

function Badge({ notices }: { readonly notices: readonly Notice[] }): JSX.Element | null {
  if (notices.length === 0) return null;
  return (
    <Mark tone={notices.some(({ grave }) => grave) ? "bad" : "warn"}>
      {notices.reduce((total, { count }) => total + count, 0)}
      <span class="unseen"> to look at</span>
    </Mark>
  );
}
