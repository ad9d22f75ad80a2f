import { finished, Readable } from "node:stream";
import { createGunzip, gunzipSync } from "node:zlib";
import { quoted, Refusal } from "../server/refusal.ts";
import type { ReceiveSettings } from "../settings/receive.ts";
import type { Reservation } from "./budget.ts";
import { unzstd } from "./zstd.ts";

/** The unread body of an export, from either transport. */
export interface RequestBody {
  readonly stream: Readable;
  /** The name of its compression, if any. */
  readonly compression: string | undefined;
  /** How many bytes the sender says that the stream has. */
  readonly length: number | undefined;
}

/** What a request costs before its first byte, in socket and decompression state. It also bounds their number. */
const LEAST_RESERVED_BYTES = 64 * 1024;

/** A gzip body up to this size is read whole, and inflated in one step if it gives no more than the second size. */
const SMALL_GZIP_BYTES = LEAST_RESERVED_BYTES;
const AT_ONCE_BYTES = 1024 * 1024;

type Compression = "gzip" | "zstd" | "identity";

function compressionOf(header = ""): Compression {
  const name = header.trim().toLowerCase() || "identity";
  if (name === "x-gzip") return "gzip";
  if (name === "gzip" || name === "zstd" || name === "identity") return name;
  throw new Refusal(
    "unsupported_encoding",
    `The compression ${quoted(name)} is not supported. Use gzip, zstd or none.`,
  );
}

function tooLarge(maxSize: number): Refusal {
  return new Refusal("too_large", `The export is over ${maxSize} bytes (gateway.receive.maxSize). Send it in parts.`);
}

function cutShort(): Refusal {
  return new Refusal("incomplete", "The sender stopped before the end of the export.");
}

/** Reads and inflates a body. It stops at the first byte over a limit, and leaves the rest of the stream unread. */
export async function readBody(
  body: RequestBody,
  settings: ReceiveSettings,
  reservation: Reservation,
): Promise<Buffer> {
  const { maxSize, maxBuffered } = settings;
  const compression = compressionOf(body.compression);
  if (compression === "gzip" && body.length !== undefined && body.length <= SMALL_GZIP_BYTES) {
    const packed = await readStream(body, false, settings, reservation);
    return (
      gunzipAtOnce(packed, maxSize, reservation) ??
      readStream({ ...body, stream: Readable.from([packed]) }, true, settings, reservation)
    );
  }
  const bytes = await readStream(body, compression === "gzip", settings, reservation);
  if (compression !== "zstd") return bytes;
  return unzstd(bytes, maxSize, (inflatedBytes, windowBytes) => {
    if (inflatedBytes > maxSize) throw tooLarge(maxSize);
    // An export within maxSize must fit when it is alone, or its sender would retry for ever.
    reservation.raise(Math.min(bytes.length + inflatedBytes + windowBytes, maxBuffered));
  });
}

/**
 * A stream's trips to the thread pool cost more than inflating a usual export does. Gzip ends with the size that it
 * gives. Undefined if that is large or untrue, or the body is damaged, all of which the stream deals with.
 */
function gunzipAtOnce(packed: Buffer, maxSize: number, reservation: Reservation): Buffer | undefined {
  const size = packed.length < 4 ? 0 : packed.readUInt32LE(packed.length - 4);
  if (size === 0 || size > Math.min(AT_ONCE_BYTES, maxSize)) return undefined;
  reservation.raise(size);
  try {
    // With room to spare in its one chunk, zlib asks for no second. 64 is the least that it takes.
    return gunzipSync(packed, { chunkSize: size + 64, maxOutputLength: size });
  } catch {
    return undefined;
  }
}

function readStream(
  { stream, length }: RequestBody,
  compressed: boolean,
  { maxSize, timeout }: ReceiveSettings,
  reservation: Reservation,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (length !== undefined && length > maxSize) throw tooLarge(maxSize);
    reservation.raise(Math.min(LEAST_RESERVED_BYTES, maxSize));

    const gunzip = compressed ? createGunzip({ chunkSize: 32 * 1024 }) : undefined;
    const plain = gunzip ?? stream;
    const mostNeeded = compressed ? maxSize : (length ?? maxSize);
    let buffer = Buffer.alloc(0);
    let size = 0;
    let received = 0;

    function count(chunk: Buffer): void {
      received += chunk.length;
      if (received > maxSize) settle(tooLarge(maxSize));
    }

    // Protobuf that is truncated between two fields still decodes, so the length must be checked.
    function end(): void {
      if (length === undefined || length === received) settle();
      else if (received < length) settle(cutShort());
      else settle(new Refusal("undecodable", `The export announced ${length} bytes and had more.`));
    }

    // Chunks are copied, since a list of one-byte chunks would cost a hundred times what it holds.
    function append(chunk: Buffer): void {
      try {
        const needed = size + chunk.length;
        if (needed > maxSize) throw tooLarge(maxSize);
        if (needed > buffer.length) {
          const capacity = Math.max(needed, Math.min(2 * needed, mostNeeded));
          reservation.raise(capacity);
          const larger = Buffer.allocUnsafe(capacity);
          buffer.copy(larger, 0, 0, size);
          buffer = larger;
        }
        size += chunk.copy(buffer, size);
      } catch (error) {
        settle(error);
      }
    }

    function settle(error?: unknown): void {
      clearTimeout(timer);
      stopWatching();
      plain.off("data", append).off("end", end);
      stream.off("data", count).unpipe();
      gunzip?.destroy();
      if (error) reject(error);
      else resolve(buffer.subarray(0, size));
      buffer = Buffer.alloc(0);
    }

    const timer = setTimeout(() => {
      settle(new Refusal("incomplete", `The export did not arrive within ${timeout} ms (gateway.receive.timeout).`));
    }, timeout);
    const stopWatching = finished(stream, { writable: false }, (error) => {
      if (error) settle(cutShort());
    });
    stream.on("data", count);
    plain.on("data", append).on("end", end);
    if (gunzip) {
      gunzip.on("error", (error) => {
        const stopped = stream.readableEnded && received < (length ?? 0);
        settle(stopped ? cutShort() : new Refusal("undecodable", `The export is not gzip: ${error.message}.`));
      });
      stream.pipe(gunzip);
    }
  });
}
