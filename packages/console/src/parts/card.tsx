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
  readonly class?: "number" | "wide";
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

/** Shows its rows a page at a time. Where it is too wide, it scrolls by itself. */
export function Table<T>({ label, columns, rows, empty, idOf, classOf }: TableProps<T>): JSX.Element {
  const [most, setMost] = useState(PAGE_SIZE);
  if (rows.length === 0) return <p class="nothing">{empty}</p>;
  return (
    <>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys scroll only what has the focus */}
      <section class="scroll" aria-label={label} tabIndex={0}>
        <table>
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
                  <td key={i} class={column.class}>
                    {column.cell(row)}
                  </td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </section>
      {rows.length > most && (
        <footer>
          <button type="button" onClick={() => setMost(most + PAGE_SIZE)}>
            Show more
          </button>
          <span class="muted">
            {count(most)} of {count(rows.length)}
          </span>
        </footer>
      )}
    </>
  );
}
