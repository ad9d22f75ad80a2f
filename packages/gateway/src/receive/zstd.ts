// Node 20 has no zstd, so fzstd decodes it. That library allocates whatever window a frame asks for, up to 2 GB, and
// inflates all that it is given in one go. So the frames (RFC 8878) are measured here, and fed to it a block at a time.
import { setImmediate } from "node:timers/promises";
import { messageOf } from "@outturn/model";
import { Refusal } from "../server/refusal.ts";

const MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a5;
const BLOCK_HEADER_BYTES = 3;
const REPEATED_BYTE_BLOCK = 1;
const MOST_BLOCK_BYTES = 128 * 1024;
/** fzstd cannot follow a longer reference. */
const MOST_WINDOW_BYTES = 32 * 1024 * 1024;
/** fzstd moves its whole window after each block, however small. The largest export needs a quarter of these. */
const MOST_BLOCKS = 8192;

interface Frame {
  readonly blocks: readonly Buffer[];
  /** The declared window, or less if the blocks cannot fill it. */
  readonly windowBytes: number;
  readonly contentBytes: number | undefined;
}

function notZstd(problem: string): Refusal {
  return new Refusal("undecodable", `The export is not zstd: ${problem}.`);
}

function* framesOf(bytes: Buffer): Generator<Frame> {
  let at = 0;
  let blockCount = 0;
  function take(length: number): Buffer {
    if (at + length > bytes.length) throw notZstd("it ends within a frame");
    at += length;
    return bytes.subarray(at - length, at);
  }
  const number = (length: number): number => take(length).reduceRight((sum, byte) => sum * 256 + byte, 0);
  function countBlock(): void {
    if (++blockCount <= MOST_BLOCKS) return;
    throw new Refusal("too_large", `The export has over ${MOST_BLOCKS} zstd blocks. Send it in parts.`);
  }

  while (at < bytes.length) {
    const magic = number(4);
    if (magic >>> 4 === SKIPPABLE_MAGIC) {
      countBlock();
      take(number(4));
      continue;
    }
    if (magic !== MAGIC) throw notZstd("a frame lacks the magic number");
    const flags = number(1);
    const singleSegment = (flags >> 5) & 1;
    const descriptor = singleSegment ? 0 : number(1);
    if (number((1 << (flags & 3)) >> 1) !== 0) throw notZstd("it needs a dictionary");
    const sizeBytes = flags >> 6 ? 1 << (flags >> 6) : singleSegment;
    const contentBytes = sizeBytes ? number(sizeBytes) + (sizeBytes === 2 ? 256 : 0) : undefined;
    const declared = singleSegment ? Infinity : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);

    const blocks: Buffer[] = [];
    for (let isLast = false; !isLast; ) {
      countBlock();
      const start = at;
      const header = number(BLOCK_HEADER_BYTES);
      if (header >> 3 > MOST_BLOCK_BYTES) throw notZstd("a block is too long");
      take(((header >> 1) & 3) === REPEATED_BYTE_BLOCK ? 1 : header >> 3);
      blocks.push(bytes.subarray(start, at));
      isLast = (header & 1) === 1;
    }
    const hasChecksum = (flags & 4) !== 0;
    if (hasChecksum) take(4);
    const windowBytes = Math.min(declared, contentBytes ?? Infinity, blocks.length * MOST_BLOCK_BYTES);
    yield { blocks, windowBytes, contentBytes };
  }
}

/** Inflates whole frames. `hold` is told the bytes inflated so far and those of the window, and throws to stop. */
export async function unzstd(
  bytes: Buffer,
  maxSize: number,
  hold: (inflatedBytes: number, windowBytes: number) => void,
): Promise<Buffer> {
  const { Decompress } = await import("fzstd");
  const pieces: Uint8Array[] = [];
  let size = 0;
  for (const { blocks, windowBytes, contentBytes } of framesOf(bytes)) {
    const start = size;
    const windowLog = Math.ceil(Math.log2(Math.max(MOST_BLOCK_BYTES, Math.min(windowBytes, maxSize))));
    hold(size + (contentBytes ?? 0), 2 ** windowLog);
    if (2 ** windowLog > MOST_WINDOW_BYTES) {
      throw new Refusal("too_large", "The export's zstd window is over 32 MiB. Lower the level, or send it in parts.");
    }
    const decoder = new Decompress((piece) => {
      pieces.push(piece);
      size += piece.length;
    });
    const header = Buffer.from([0, 0, 0, 0, 0, (windowLog - 10) << 3]);
    header.writeUInt32LE(MAGIC);
    decoder.push(header);
    for (const [position, block] of blocks.entries()) {
      try {
        decoder.push(block, position === blocks.length - 1);
      } catch (error) {
        throw notZstd(messageOf(error));
      }
      hold(size, 2 ** windowLog);
      await setImmediate();
    }
    if (contentBytes !== undefined && size - start !== contentBytes) throw notZstd("a frame is not of its stated size");
  }
  return Buffer.concat(pieces, size);
}
