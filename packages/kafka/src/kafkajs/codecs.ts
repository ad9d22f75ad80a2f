// kafkajs has only gzip. A fleet writes snappy, and reads whatever a Collector may be set to write.
import kafkajs from "kafkajs";
import { compressSync, uncompressSync } from "snappy";

/** Java's framing of snappy: this mark, two version numbers, and then blocks that each follow their length. */
const XERIAL = Buffer.from("\x82SNAPPY\0", "latin1");

function unsnap(bytes: Buffer): Buffer {
  if (!bytes.subarray(0, XERIAL.length).equals(XERIAL)) return uncompressSync(bytes) as Buffer;
  const blocks: Buffer[] = [];
  for (let at = XERIAL.length + 8; at < bytes.length; ) {
    const end = at + 4 + bytes.readUInt32BE(at);
    blocks.push(uncompressSync(bytes.subarray(at + 4, end)) as Buffer);
    at = end;
  }
  return Buffer.concat(blocks);
}

const { CompressionCodecs, CompressionTypes } = kafkajs;

CompressionCodecs[CompressionTypes.Snappy] = () => ({
  compress: ({ buffer }: { buffer: Buffer }) => compressSync(buffer),
  decompress: unsnap,
});
CompressionCodecs[CompressionTypes.LZ4] = () => ({
  decompress: async (bytes: Buffer) => (await import("lz4-napi")).decompressFrame(bytes),
});
CompressionCodecs[CompressionTypes.ZSTD] = () => ({
  decompress: async (bytes: Buffer) => Buffer.from((await import("fzstd")).decompress(bytes)),
});

export const SNAPPY: number = CompressionTypes.Snappy;
