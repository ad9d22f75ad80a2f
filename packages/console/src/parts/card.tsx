import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { count } from "../format.ts";
import { Icon, type Tone } from "./marks.tsx";

const PAGE_SIZE = 50;

interface CardProps {
  readonly title: string;
  readonly hint?: ComponentChildren;
  readonly actions?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Card({ title, hint, actions, children }: CardProps): JSX.Element {
  return (
    <section class="card">
      <header>
        <h2>{title}</h2>
        {hint && <p class="muted">{hint}</p>}
        {actions && <div class="actions">{actions}</div>}
      </header>
      {children}
    </section>
  );
}

/** What a page has found, in a sentence. */
export function Finding({
  tone,
  children,
}: {
  readonly tone: Tone;
  readonly children: ComponentChildren;
}): JSX.Element {
  return (
    <div class={`finding ${tone}`}>
      <Icon tone={tone} />
      <div>{children}</div>
    </div>
  );
}

export interface Column<T> {
  readonly title: ComponentChildren;
  readonly class?: "number" | "wide" | "names";
  cell(row: T): ComponentChildren;
}

interface TableProps<T> {
  readonly label: string;
  readonly columns: readonly Column<T>[];
  readonly rows: readonly T[];
  readonly empty: string;
  /** Keeps a row's elements, and so the keyboard's focus, when an update moves it. */
  idOf(row: T): string;
  classOf?(row: T): string | undefined;
}

/** Shows its rows a page at a time. On a phone, rows under plain titles become blocks, and any other table scrolls. */
export function Table<T>({ label, columns, rows, empty, idOf, classOf }: TableProps<T>): JSX.Element {
  const [most, setMost] = useState(PAGE_SIZE);
  if (rows.length === 0) return <p class="nothing">{empty}</p>;
  return (
    <>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys scroll only what has the focus */}
      <section class="scroll" aria-label={label} tabIndex={0}>
        <table
          class={columns.length > 3 && columns.every(({ title }) => typeof title === "string") ? "stacks" : undefined}
        >
          <thead>
            <tr>
              {columns.map((column, i) => (
                <th key={i} scope="col" class={column.class}>
                  {column.title}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {rows.slice(0, most).map((row) => (
              <tr key={idOf(row)} class={classOf?.(row)}>
                {columns.map((column, i) => (
                  <td
                    key={i}
                    class={column.class}
                    data-title={typeof column.title === "string" ? column.title : undefined}
                  >
                    <div>{column.cell(row)}</div>
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </section>
      <ShowMore shown={most} of={rows.length} onMore={setMost} />
    </>
  );
}

interface MoreProps {
  readonly shown: number;
  readonly of: number;
  onMore(shown: number): void;
}

export function ShowMore({ shown, of, onMore }: MoreProps): JSX.Element | null {
  if (of <= shown) return null;
  return (
    <footer>
      <button type="button" onClick={() => onMore(shown + PAGE_SIZE)}>
        Show more
      </button>{" "}
      <span class="muted">
        {count(shown)} of {count(of)}
      </span>
    </footer>
  );
}
