// Writes SMILE, for which npm has only a reader. It knows what a bulk's reply needs: ASCII, small counts and no sharing.

function bytesOf(value) {
  if (typeof value === "boolean") return [value ? 0x23 : 0x22];
  if (typeof value === "string") return [0xe0, ...Buffer.from(value), 0xfc];
  if (typeof value === "number") return [0x24, (value >> 5) & 0x7f, 0x80 | ((value << 1) & 0x3f)];
  if (Array.isArray(value)) return [0xf8, ...value.flatMap(bytesOf), 0xf9];
  const fieldOf = ([key, inner]) => [0x7f + key.length, ...Buffer.from(key), ...bytesOf(inner)];
  return [0xfa, ...Object.entries(value).flatMap(fieldOf), 0xfb];
}

export function smileOf(value) {
  return Buffer.concat([Buffer.from(":)\n\0"), Buffer.from(bytesOf(value))]);
}
