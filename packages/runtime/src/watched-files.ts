// Files are polled and compared by content. fs.watch follows an inode, so it misses a rename over the file and
// Kubernetes' swap of a link, and it reports nothing on a network disk.
import { readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { type Log, messageOf } from "@outturn/model";
import { decodeLoosely } from "./decode.ts";

const POLL_MS = 500;

export interface WatchOptions {
  /** Names the files in the log. */
  readonly setting: string;
  readonly log: Log;
  /** Ends the watch, as `close` does. */
  readonly signal?: AbortSignal | undefined;
}

const watching = new Set<{ refresh(): Promise<void> }>();

/** Reads every watched file of this process now. */
export async function refreshWatchedFiles(): Promise<void> {
  await Promise.all(Array.from(watching, (files) => files.refresh()));
}

/** A value that is made from files, and made again when one of them changes. It never holds the process open. */
export class WatchedFiles<T> {
  readonly #paths: readonly string[];
  readonly #parse: (texts: string[]) => T;
  readonly #options: WatchOptions;
  readonly #listeners: ((value: T) => void)[] = [];
  readonly #timer: NodeJS.Timeout | undefined;
  #texts: readonly string[];
  #value: T;
  #fault: { readonly cause: string; readonly texts: string; times: number } | undefined;
  #reading: Promise<void> | undefined;

  /**
   * `parse` gets the files' texts, and throws if they cannot be used. The constructor then throws too; later, the fault
   * is logged and the old value kept. `first` is the texts to begin with, if they have been read already.
   */
  constructor(paths: readonly string[], parse: (texts: string[]) => T, options: WatchOptions, first?: string[]) {
    const texts = first ?? paths.map((path) => decodeLoosely(readFileSync(path)));
    this.#paths = paths;
    this.#parse = parse;
    this.#options = options;
    this.#texts = texts;
    this.#value = parse(texts);
    if (paths.length === 0 || options.signal?.aborted) return;
    this.#timer = setInterval(() => void (this.#reading ?? this.refresh()), POLL_MS).unref();
    watching.add(this);
    options.signal?.addEventListener("abort", () => this.close(), { once: true });
  }

  /** Made from the latest files that could be used. */
  get value(): T {
    return this.#value;
  }

  onChange(listener: (value: T) => void): void {
    this.#listeners.push(listener);
  }

  /** Reads the files now. It never rejects. */
  refresh(): Promise<void> {
    const reading: Promise<void> = (this.#reading ?? Promise.resolve())
      .then(() => this.#read())
      .finally(() => {
        if (this.#reading === reading) this.#reading = undefined;
      });
    this.#reading = reading;
    return reading;
  }

  close(): void {
    clearInterval(this.#timer);
    watching.delete(this);
  }

  async #read(): Promise<void> {
    const { setting, log } = this.#options;
    const fields = { setting, files: this.#paths };
    let texts: string[] = [];
    try {
      texts = await Promise.all(this.#paths.map((path) => readFile(path).then(decodeLoosely)));
      if (texts.some((text, at) => text !== this.#texts[at])) {
        this.#value = this.#parse(texts);
        this.#texts = texts;
        for (const listener of this.#listeners) listener(this.#value);
        log.info(fields, "took up a changed file");
      }
      this.#fault = undefined;
    } catch (error) {
      const fault = { cause: messageOf(error), texts: texts.join(), times: 0 };
      if (this.#fault?.cause !== fault.cause || this.#fault.texts !== fault.texts) this.#fault = fault;
      // Only on the second sight: a certificate and its key are seldom replaced in the same instant.
      if (++this.#fault.times === 2)
        log.error({ ...fields, cause: fault.cause }, "a changed file cannot be used, so the old one is kept");
    }
  }
}

/** The password or token in a file's text, without the line ends and empty lines that editors and `echo` add. */
export function secretIn(text: string): string {
  const secret = text.replace(/^\uFEFF+/, "").replace(/^\s*\n|[\r\n]\s*$/g, "");
  if (secret.trim() === "") throw new Error("The file is empty.");
  if (secret.includes("\ufffd")) throw new Error("The file is neither UTF-8 nor UTF-16. Save it as UTF-8.");
  if (/\p{Cc}/u.test(secret)) throw new Error("The file must hold one line of text: the password or token alone.");
  return secret;
}

/** A password or token that rotates. */
export function watchSecret(path: string, options: WatchOptions): WatchedFiles<string> {
  return new WatchedFiles([path], ([text = ""]) => secretIn(text), options);
}
