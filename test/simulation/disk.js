// A machine's disk, with the promises of the real store: a commit is whole or absent, and is shown and reported only
// once it is synced. One that is written and not yet synced outlives its process, but not a loss of power.
import { OutturnError } from "@outturn/model";
import { GroupCommit } from "../../packages/gateway/src/store/group-commit.ts";
import { newIdentity } from "../../packages/gateway/src/store/lmdb-store.ts";

/** The system syncs a folder's removal by itself after this long. */
const WRITE_BACK_MS = 5000;

const noSpace = () => new OutturnError("OUTTURN_UNAVAILABLE", "The store cannot be written: No space left on device");
const isBelow = (path, folder) => path === folder || path.startsWith(`${folder}/`);

function apply({ tables }, changes) {
  for (const { table, key, value } of changes) {
    if (!tables.has(table)) tables.set(table, new Map());
    if (value) tables.get(table).set(key, Buffer.from(value));
    else tables.get(table).delete(key);
  }
}

function* range({ tables }, table, { start = "", end = "\uffff", reverse = false } = {}) {
  const keys = [...(tables.get(table)?.keys() ?? [])].filter((key) => key >= start && key < end).sort();
  for (const key of reverse ? keys.reverse() : keys) {
    const value = tables.get(table).get(key);
    if (value) yield { key, value };
  }
}

export class SimulatedDisk {
  full = false;
  #scheduler;
  #random;
  #stores = new Map();
  #unsynced = new Set();
  #removed = new Map();

  constructor({ scheduler, random }) {
    this.#scheduler = scheduler;
    this.#random = random;
  }

  /** Its process has died, and the system goes on to write what it was given. */
  afterKill() {
    for (const { file, changes } of this.#unsynced) apply(file, changes);
    this.#unsynced.clear();
  }

  /** Gives the number of writes and removals that were lost. */
  losePower() {
    let lost = this.#unsynced.size;
    this.#unsynced.clear();
    for (const [folder, { file, at }] of this.#removed) {
      if (this.#scheduler.now - at > WRITE_BACK_MS || this.#stores.has(folder)) continue;
      this.#stores.set(folder, file);
      lost++;
    }
    this.#removed.clear();
    return lost;
  }

  get hasUnsynced() {
    return this.#unsynced.size > 0;
  }

  wipe() {
    this.#stores.clear();
    this.#removed.clear();
  }

  /** The `Disk` that one process sees. */
  mount(process) {
    const wait = (mostMs) => new Promise((resolve) => process.deliver(this.#random.between(0, mostMs), resolve));
    const open = new Set();
    const below = (folder) => [...this.#stores.keys()].filter((path) => isBelow(path, folder));
    return {
      openStore: async (folder) => {
        await wait(20);
        if (open.has(folder)) throw new OutturnError("OUTTURN_STORE_LOCKED", `${folder} is in use.`);
        if (!this.#stores.has(folder)) {
          if (this.full) throw noSpace();
          const identity = newIdentity(process.clock.now(), this.#random.bytes);
          this.#stores.set(folder, { identity, tables: new Map() });
        }
        open.add(folder);
        return this.#storeOn(this.#stores.get(folder), wait, () => open.delete(folder));
      },
      list: (folder) => [...new Set(below(folder).map((path) => path.slice(folder.length + 1).split("/")[0]))],
      sizeOf: (folder) => below(folder).length,
      remove: async (folder) => {
        await wait(5);
        for (const path of below(folder)) {
          this.#removed.set(path, { file: this.#stores.get(path), at: this.#scheduler.now });
          this.#stores.delete(path);
        }
      },
      checkRoom: async () => {
        await wait(5);
        if (this.full) throw noSpace();
      },
    };
  }

  #storeOn(file, wait, onClosed) {
    let closed = false;
    const commits = new GroupCommit(async (group) => {
      const write = { file, changes: group.flat() };
      const fits = !this.full;
      if (fits) this.#unsynced.add(write);
      await wait(this.#random.chance(0.02) ? 400 : 10);
      if (!fits) throw noSpace();
      this.#unsynced.delete(write);
      apply(file, write.changes);
    });
    return {
      ...file.identity,
      get: (table, key) => file.tables.get(table)?.get(key),
      range: (table, keys) => range(file, table, keys),
      commit: (changes) =>
        closed ? Promise.reject(new OutturnError("OUTTURN_UNAVAILABLE", "The store is closed.")) : commits.add(changes),
      async close() {
        closed = true;
        await commits.idle();
        onClosed();
      },
    };
  }
}
