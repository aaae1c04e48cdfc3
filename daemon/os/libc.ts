/** The C library, for the few system calls that Deno lacks or makes slowly. */

export const libc = Deno.dlopen("libc.so.6", {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32" },
  fallocate: { parameters: ["i32", "i32", "i64", "i64"], result: "i32" },
  statvfs: { parameters: ["buffer", "buffer"], result: "i32" },
  getxattr: { parameters: ["buffer", "buffer", "buffer", "usize"], result: "isize" },
  execve: { parameters: ["buffer", "buffer", "buffer"], result: "i32" },
  memfd_create: { parameters: ["buffer", "u32"], result: "i32" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "u32"], result: "isize" },
  strerror: { parameters: ["i32"], result: "pointer" },
  setrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  clock_gettime: { parameters: ["i32", "buffer"], result: "i32" },
  waitpid: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  posix_spawnp: {
    parameters: ["buffer", "buffer", "buffer", "buffer", "buffer", "buffer"],
    result: "i32",
  },
  posix_spawnattr_init: { parameters: ["buffer"], result: "i32" },
  posix_spawnattr_setflags: { parameters: ["buffer", "i16"], result: "i32" },
  posix_spawnattr_setsigdefault: { parameters: ["buffer", "buffer"], result: "i32" },
  posix_spawn_file_actions_init: { parameters: ["buffer"], result: "i32" },
  posix_spawn_file_actions_adddup2: { parameters: ["buffer", "i32", "i32"], result: "i32" },
  posix_spawn_file_actions_destroy: { parameters: ["buffer"], result: "i32" },
}).symbols;

export const O_WRONLY = 0o1;
export const O_RDWR = 0o2;
export const O_CLOEXEC = 0o2000000;

const encoder = new TextEncoder();

export function cString(text: string): Uint8Array<ArrayBuffer> {
  return encoder.encode(`${text}\0`);
}

/** A `char *[]` that ends in NULL. The strings follow it in the same buffer, which keeps them alive. */
export function cStrings(texts: readonly string[]): Uint8Array<ArrayBuffer> {
  const strings = cString(texts.join("\0"));
  const start = 8 * (texts.length + 1);
  const buffer = new ArrayBuffer(start + strings.length);
  const [bytes, pointers] = [new Uint8Array(buffer), new BigUint64Array(buffer, 0, texts.length)];
  bytes.set(strings, start);
  const address = Deno.UnsafePointer.value(Deno.UnsafePointer.of(buffer));
  for (let n = 0, at = start; n < texts.length; n++, at = bytes.indexOf(0, at) + 1) {
    pointers[n] = address + BigInt(at);
  }
  return bytes;
}
