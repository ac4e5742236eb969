// Pack a chosen folder as an uncompressed zip, so that its frames travel as one file. PNGs do not compress further.

const CHUNK_BYTES = 1 << 24;
const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
  return value;
});

function crc32(bytes, soFar) {
  let crc = ~soFar;
  for (let index = 0; index < bytes.length; index++) crc = (crc >>> 8) ^ CRC_TABLE[(crc ^ bytes[index]) & 255];
  return ~crc >>> 0;
}

const u16 = (value) => [value & 255, (value >>> 8) & 255];
const u32 = (value) => [...u16(value), ...u16(value >>> 16)];

/** `files` maps each name in the zip to its file. */
export async function zipOf(files, onProgress) {
  if (files.size > 65000 || [...files.values()].reduce((sum, file) => sum + file.size + 400, 0) >= 2 ** 32) {
    throw new Error("This folder is too large. Choose the folder of one recording.");
  }
  const parts = [];
  const directory = [];
  let offset = 0;
  for (const [index, [path, file]] of [...files].entries()) {
    const name = new TextEncoder().encode(path);
    let crc = 0;
    for (let start = 0; start < file.size; start += CHUNK_BYTES) {
      crc = crc32(new Uint8Array(await file.slice(start, start + CHUNK_BYTES).arrayBuffer()), crc);
    }
    // Version 2.0, UTF-8 names, stored, dated 1 January 1980.
    const about = [...[20, 0x800, 0, 0, 33].flatMap(u16), ...[crc, file.size, file.size].flatMap(u32), ...u16(name.length), 0, 0];
    const header = Uint8Array.from([...u32(0x04034b50), ...about, ...name]);
    directory.push(Uint8Array.from([...u32(0x02014b50), ...u16(20), ...about, ...Array(10).fill(0), ...u32(offset), ...name]));
    parts.push(header, file);
    offset += header.length + file.size;
    onProgress((index + 1) / files.size);
  }
  const directoryBytes = directory.reduce((sum, entry) => sum + entry.length, 0);
  const end = [...u32(0x06054b50), ...[0, 0, files.size, files.size].flatMap(u16), ...u32(directoryBytes), ...u32(offset), 0, 0];
  return new Blob([...parts, ...directory, Uint8Array.from(end)]);
}
