// A broker stores messages in the topic's compression.type, whatever the producer used, and kafkajs knows only gzip.
import { decompress } from "fzstd";
import kafkajs from "kafkajs";
import { decompressFrame } from "lz4-napi";
import { uncompressSync } from "snappy";

/** A broker writes snappy as a header of 16 bytes, and then blocks that each follow their length. */
function brokersSnappy(bytes) {
  if (bytes.toString("latin1", 1, 7) !== "SNAPPY") return uncompressSync(bytes);
  const blocks = [];
  for (let rest = bytes.subarray(16); rest.length > 0; rest = rest.subarray(4 + rest.readUInt32BE())) {
    blocks.push(uncompressSync(rest.subarray(4, 4 + rest.readUInt32BE())));
  }
  return Buffer.concat(blocks);
}

const DECODERS = { ZSTD: (bytes) => Buffer.from(decompress(bytes)), LZ4: decompressFrame, Snappy: brokersSnappy };

for (const [name, decode] of Object.entries(DECODERS)) {
  kafkajs.CompressionCodecs[kafkajs.CompressionTypes[name]] = () => ({ decompress: decode });
}
