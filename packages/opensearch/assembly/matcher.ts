// The inner loop of src/json/templates.ts, in AssemblyScript. `npm run generate` compiles it to src/json/matcher-code.ts.
// It is WebAssembly for the sake of SIMD, which compares and searches 16 bytes at a time.
//
// A template is a list of steps, each a stretch of fixed text and then a hole. Templates that begin alike share their
// first steps, and so form a tree. Where items also have the same length, as those with generated ids do, a stencil
// checks each in one pass, three times faster than the tree. Nothing is allocated, and every position is an address in the memory below.

/** These have the numbers of `HOLE` in src/json/holes.ts. */
enum Hole {
  None,
  Line,
  String,
  Digits,
  Name,
  UpToMark,
}

const MOST_DIGITS: usize = 19;
const LONGEST_NAME: usize = 255;
const MOST_NAMES: u32 = 4;
const MOST_KINDS: u32 = 1024;
const MOST_RUNS: u32 = 4096;
const SLOT_BITS = 11;
const SLOT_BYTES = 2 << SLOT_BITS;
const STENCIL_BYTES: usize = 512;
/** A stencil is cut after this many matches of one kind and length, and dropped after this many misses in a row. */
const STENCIL_AFTER = 3;
const STENCIL_TRIES = 2;
const TREE_BYTES = 128 * 1024;
const DRAFT_BYTES = 4096;
const INPUT_BYTES = 72 * 1024;

const NEWLINE: u8 = 0x0a;
const SPACE: u8 = 0x20;
const QUOTE: u8 = 0x22;
const COMMA: u8 = 0x2c;
const OPEN_BRACKET: u8 = 0x5b;
const BACKSLASH: u8 = 0x5c;
const CLOSE_BRACKET: u8 = 0x5d;

/** Its fixed text follows it in memory. */
@unmanaged
class Step {
  /** The eight bytes at which an `UpToMark` hole ends. */
  mark: u64;
  length: u32;
  hole: Hole;
  /** How many names the steps before this one capture. */
  names: u32;
  /** For a last step, the number of its template. */
  template: u32;
  parent: Step | null;
  child: Step | null;
  sibling: Step | null;
  /** Where this step began in the match under way. */
  start: usize;
}

/**
 * What was matched: a template, or a kind and one more name. Kinds are numbered from 0 as they are met, and `parent` is
 * a kind's number, or the complement of a template's.
 */
@unmanaged
class Kind {
  parent: i32;
  name: usize;
  length: u32;
  count: u32;
}

/** The caller writes the text of a new template here. */
export const draft = memory.data(DRAFT_BYTES, 16);
/** The caller writes the bytes to match here. The room after them is never searched, but may be loaded. */
export const input = memory.data(INPUT_BYTES, 16);
/** How many kinds and how many runs `matchAll` found, or which template `matchOne` did, as 32-bit numbers. */
export const found = memory.data(8, 8);
export const kinds = memory.data(MOST_KINDS * offsetof<Kind>(), 16);
/** For each run of consecutive matches of one kind, the kind and the count, as 16-bit numbers. */
export const runs = memory.data(MOST_RUNS * 4, 16);

/** A hash table of kinds. A slot holds a kind's number plus one. */
const slots = memory.data(SLOT_BYTES, 16);
/** The start and the end of each name in the match under way. */
const captured = memory.data(MOST_NAMES * 8, 8);
/** For each byte of an item and the comma after it, the lowest value that fits, and how much higher it may be. */
const lowest = memory.data(i32(STENCIL_BYTES), 16);
const leeway = memory.data(i32(STENCIL_BYTES) + 16, 16);
const tree = memory.data(TREE_BYTES + 16, 16);
const root = changetype<Step>(tree);

let treeEnd = tree + offsetof<Step>();
let kindCount: u32 = 0;
let runsEnd = runs;
/** Where the last match ended. */
let matchEnd: usize = 0;

function textOf(step: Step): usize {
  return changetype<usize>(step) + offsetof<Step>();
}

function kindAt(kind: u32): Kind {
  return changetype<Kind>(kinds + kind * offsetof<Kind>());
}

function areEqual(a: usize, b: usize, length: u32): bool {
  let at: u32 = 0;
  while (true) {
    const same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(a + at), v128.load(b + at))));
    if (at + same >= length) return true;
    if (same < 16) return false;
    at += 16;
  }
}

function equalTo(bytes: v128, byte: u8): v128 {
  return i8x16.eq(bytes, i8x16.splat(byte));
}

/** Where a string's text ends, or has the byte `orAt`. A control character ends it too, and then nothing will fit. */
function endOfString(start: usize, orAt: u8): usize {
  let at = start;
  while (true) {
    const bytes = v128.load(at);
    // Flipping this bit swaps the quote and the space, so that one comparison finds it and the control characters.
    const ends = i8x16.le_u(v128.xor(bytes, i8x16.splat(QUOTE ^ SPACE)), i8x16.splat(SPACE));
    const stops = i8x16.bitmask(v128.or(ends, v128.or(equalTo(bytes, BACKSLASH), equalTo(bytes, orAt))));
    if (stops === 0) {
      at += 16;
      continue;
    }
    at += ctz(stops);
    if (load<u8>(at) !== BACKSLASH || load<u8>(at + 1) < SPACE) return at;
    at += 2;
  }
}

function startOfMark(start: usize, mark: u64): usize {
  let at = endOfString(start, u8(mark));
  while (load<u8>(at) === u8(mark) && load<u64>(at) !== mark) at = endOfString(at + 1, u8(mark));
  return at;
}

/** A name is ASCII with no escape and no square bracket. As signed numbers, the bytes above ASCII are below a space. */
function endOfName(start: usize): usize {
  let at = start;
  while (true) {
    const bytes = v128.load(at);
    const brackets = v128.or(equalTo(bytes, OPEN_BRACKET), equalTo(bytes, CLOSE_BRACKET));
    const others = v128.or(i8x16.lt_s(bytes, i8x16.splat(SPACE)), brackets);
    const stops = i8x16.bitmask(v128.or(v128.or(equalTo(bytes, QUOTE), equalTo(bytes, BACKSLASH)), others));
    if (stops !== 0) return at + ctz(stops);
    at += 16;
  }
}

function endOfLine(start: usize): usize {
  let at = start;
  while (true) {
    const stops = i8x16.bitmask(equalTo(v128.load(at), NEWLINE));
    if (stops !== 0) return at + ctz(stops) + 1;
    at += 16;
  }
}

/** Where the step's hole ends, or 0 if what is there does not fit it. */
function endOfHole(step: Step, start: usize): usize {
  const hole = step.hole;
  if (hole === Hole.Digits) {
    let at = start;
    while (u32(load<u8>(at)) - 0x30 < 10) at++;
    return at - start - 1 < MOST_DIGITS ? at : 0;
  }
  if (hole === Hole.String) return endOfString(start, QUOTE);
  if (hole === Hole.Name) {
    const end = endOfName(start);
    store<usize>(captured + step.names * 8, start);
    store<usize>(captured + step.names * 8, end, 4);
    return end - start - 1 < LONGEST_NAME ? end : 0;
  }
  if (hole === Hole.None) return start;
  return hole === Hole.Line ? endOfLine(start) : startOfMark(start, step.mark);
}

/** The last step of a template that fits. There must be a newline at `end`, since that stops every search. */
function match(start: usize, end: usize): Step | null {
  let at = start;
  let step = root.child;
  while (step) {
    const textEnd = at + step.length;
    const next = textEnd <= end && areEqual(at, textOf(step), step.length) ? endOfHole(step, textEnd) : 0;
    if (next !== 0 && next <= end) {
      matchEnd = next;
      step.start = at;
      if (step.hole <= Hole.Line) return step;
      at = next;
      step = step.child;
      continue;
    }
    while (!step.sibling && step.parent !== root) {
      step = changetype<Step>(step.parent);
      at = step.start;
    }
    step = step.sibling;
  }
  return null;
}

function hashOf(parent: i32, name: usize, length: u32): u32 {
  const odd = (u64(0x9e3779b9) << 32) | 0x7f4a7c15;
  let hash = u64(parent) * odd;
  let at: u32 = 0;
  for (; at + 8 <= length; at += 8) hash = rotl(hash ^ load<u64>(name + at), 29) * odd;
  hash = (hash ^ (load<u64>(name + at) & ((u64(1) << (8 * (length - at))) - 1))) * odd;
  return u32(hash >>> (64 - SLOT_BITS));
}

function kindOf(parent: i32, name: usize, length: u32): i32 {
  let slot = 2 * hashOf(parent, name, length);
  for (; load<u16>(slots + slot) !== 0; slot = (slot + 2) & (SLOT_BYTES - 1)) {
    const known = i32(load<u16>(slots + slot)) - 1;
    const kind = kindAt(known);
    if (kind.parent === parent && kind.length === length && areEqual(kind.name, name, length)) return known;
  }
  const kind = kindAt(kindCount);
  kind.parent = parent;
  kind.name = name;
  kind.length = length;
  kind.count = 0;
  store<u16>(slots + slot, ++kindCount);
  return kindCount - 1;
}

function kindOfMatch(last: Step): i32 {
  let kind = ~last.template;
  if (last.names === 0) return kindOf(kind, input, 0);
  for (let names = captured; names < captured + last.names * 8; names += 8) {
    kind = kindOf(kind, load<usize>(names), u32(load<usize>(names, 4) - load<usize>(names)));
  }
  return kind;
}

function afterBlanks(start: usize, end: usize): usize {
  let at = start;
  for (; at < end; at++) {
    const byte = load<u8>(at);
    if (byte > SPACE || (byte !== SPACE && byte !== NEWLINE && byte !== 0x0d && byte !== 0x09)) break;
  }
  return at;
}

/** Lets the holes of the match just made vary, each in its present length. A string's spaces stay, and so do names. */
function cutStencil(last: Step, start: usize, length: usize): void {
  memory.copy(lowest, start, length);
  memory.fill(leeway, 0, length);
  memory.fill(leeway + length, 0xff, 16);
  for (let next = last; next.parent !== root; next = changetype<Step>(next.parent)) {
    const step = changetype<Step>(next.parent);
    if (step.hole !== Hole.Digits && step.hole !== Hole.String) continue;
    const low: u8 = step.hole === Hole.Digits ? 0x30 : QUOTE + 1;
    for (let at = step.start + step.length - start; at < next.start - start; at++) {
      if (load<u8>(lowest + at) < low) continue;
      store<u8>(lowest + at, low);
      store<u8>(leeway + at, step.hole === Hole.Digits ? 9 : 0xff - low);
    }
  }
}

/** Nothing with a backslash fits, since an escape may move the end of a string. */
function fitsStencil(start: usize, length: usize): bool {
  let faults = i8x16.splat(0);
  for (let at: usize = 0; at < length; at += 16) {
    const bytes = v128.load(start + at);
    const excess = i8x16.sub_sat_u(i8x16.sub(bytes, v128.load(at, lowest)), v128.load(at, leeway));
    faults = v128.or(faults, v128.or(excess, equalTo(bytes, BACKSLASH)));
  }
  return !v128.any_true(faults);
}

function addMatches(kind: i32, count: u32): void {
  kindAt(kind).count += count;
  if (runsEnd === runs || load<u16>(runsEnd - 4) !== kind) {
    store<u32>(runsEnd, kind);
    runsEnd += 4;
  }
  store<u16>(runsEnd - 2, load<u16>(runsEnd - 2) + count);
}

/** Returns where the match ends, or `start` if there is none. */
export function matchOne(start: usize, end: usize): usize {
  store<u8>(end, NEWLINE);
  const last = match(start, end);
  if (!last) return start;
  store<u32>(found, last.template);
  return matchEnd;
}

/** Matches one thing after another, with or without commas between them. Returns where the last of them ends. */
export function matchAll(start: usize, end: usize, withCommas: bool): usize {
  store<u8>(end, NEWLINE);
  if (kindCount > 0) memory.fill(slots, 0, SLOT_BYTES);
  kindCount = 0;
  runsEnd = runs;
  let taken = start;
  let at = start;
  // The last match, how many like it came in a row, and the stencil. A stride is a length with the comma and blanks.
  let kind = -1;
  let stride: usize = 0;
  let alike = 0;
  let stencilKind = -1;
  let stencilLength: usize = 0;
  let stencilStride: usize = 0;
  let stencilTries = 0;
  while (kindCount + MOST_NAMES <= MOST_KINDS && runsEnd + 8 <= runs + MOST_RUNS * 4) {
    if (stencilTries > 0) {
      let count: u32 = 0;
      for (; at + stencilStride <= end && fitsStencil(at, stencilStride); at += stencilStride) count++;
      stencilTries = count > 0 ? STENCIL_TRIES - 1 : stencilTries - 1;
      if (count > 0) {
        addMatches(stencilKind, count);
        taken = at - stencilStride + stencilLength;
      }
    }
    const last = match(at, end);
    if (!last) break;
    const matched = kindOfMatch(last);
    addMatches(matched, 1);
    taken = matchEnd;
    if (!withCommas) {
      at = taken;
      continue;
    }
    if (load<u8>(taken) !== COMMA) break;
    const next = afterBlanks(taken + 1, end);
    alike = matched === kind && next - at === stride ? alike + 1 : 1;
    kind = matched;
    stride = next - at;
    if (alike === STENCIL_AFTER && stride <= STENCIL_BYTES) {
      cutStencil(last, at, stride);
      stencilKind = kind;
      stencilLength = taken - at;
      stencilStride = stride;
      // One that its own item does not fit was cut from escapes.
      stencilTries = fitsStencil(at, stride) ? STENCIL_TRIES : 0;
      if (stencilTries > 0) alike = 0;
    }
    at = next;
  }
  store<u32>(found, kindCount);
  store<u32>(found, (runsEnd - runs) / 4, 4);
  return taken;
}

/** How many more bytes the tree has room for. */
export function room(): usize {
  return tree + TREE_BYTES - treeEnd;
}

export function forgetAll(): void {
  root.child = null;
  treeEnd = tree + offsetof<Step>();
}

/**
 * Finds or adds the step that follows `after`, which is 0 for a first step. Its text is in the draft, and so is what
 * follows its hole. The caller must have checked the room, and must go on to a last step.
 */
export function addStep(after: usize, text: usize, length: u32, hole: Hole, holeEnd: usize, template: u32): usize {
  const parent = after === 0 ? root : changetype<Step>(after);
  const mark = hole === Hole.UpToMark ? load<u64>(holeEnd) : 0;
  let last: Step | null = null;
  let known = parent.child;
  while (known) {
    const isSame = known.length === length && known.hole === hole && known.mark === mark;
    if (isSame && areEqual(textOf(known), text, length)) return changetype<usize>(known);
    last = known;
    known = known.sibling;
  }
  const step = changetype<Step>(treeEnd);
  treeEnd = (textOf(step) + length + 7) & ~7;
  memory.copy(textOf(step), text, length);
  step.mark = mark;
  step.length = length;
  step.hole = hole;
  step.names = parent.names + u32(parent.hole === Hole.Name);
  step.template = template;
  step.parent = parent;
  step.child = null;
  step.sibling = null;
  if (last) last.sibling = step;
  else parent.child = step;
  return changetype<usize>(step);
}
