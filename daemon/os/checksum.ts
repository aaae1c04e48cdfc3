/** CRC-32, of bytes or of a string's UTF-8. */
// Fetched at run time, because a program of the self-unpacking form can have no imports.
export const { crc32 } = process.getBuiltinModule("node:zlib");
