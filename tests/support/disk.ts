/**
 * A file system in memory that knows what has been synced, and so what a power cut may leave. It
 * promises no more than POSIX does: syncing a file saves its data but not its name, syncing a
 * directory saves its names but not their data, and the rest arrives in any order or not at all.
 */

const SECTOR = 512;
const EMPTY = new Uint8Array();
const REAL = { ...Deno };

function failure(code) {
  const Kind = code === "ENOENT" ? Deno.errors.NotFound : Error;
  return Object.assign(new Kind(code), { code });
}

function resized(bytes, size) {
  const result = new Uint8Array(size);
  result.set(bytes.subarray(0, size));
  return result;
}

/** `now` is what programs see, `synced` is safe, and `unsynced` lists the changes between them. */
const nodeOf = (content) => ({ now: content, synced: content, unsynced: [] });
const isDirectory = (node) => node.now instanceof Map;

/** A directory's change is a list of names and inodes. It is atomic, as a rename is. */
function withNames(names, change) {
  const result = new Map(names);
  for (const [name, inode] of change) {
    if (inode === undefined) result.delete(name);
    else result.set(name, inode);
  }
  return result;
}

/** A file's change sets its size, or writes bytes, of which `arrives` picks the sectors. */
function withData(old, { size, at, bytes }, arrives = () => true) {
  if (!bytes) return resized(old, size);
  const result = resized(old, Math.max(old.length, at + bytes.length));
  for (let from = at; from < at + bytes.length;) {
    const to = (Math.floor(from / SECTOR) + 1) * SECTOR;
    if (arrives()) result.set(bytes.subarray(from - at, to - at), from);
    from = to;
  }
  return result;
}

function survivorOf(node, chances, random) {
  const arrives = () => random() < (isDirectory(node) ? chances.names : chances.data);
  let content = node.synced;
  for (const change of node.unsynced) {
    if (isDirectory(node)) {
      if (arrives()) content = withNames(content, change);
    } else if (change.bytes) {
      const before = content.length;
      content = withData(content, change, arrives);
      const grownBy = content.length - before;
      if (random() >= chances.size) {
        content = content.subarray(0, before + Math.floor(grownBy * random() * chances.data));
      }
    } else if (arrives()) content = withData(content, change);
  }
  return nodeOf(content);
}

export class Disk {
  /** Called before each change and each sync. */
  beforeWrite = () => {};
  /** May return an errno code, with which that call then fails. */
  fault = (_call, _path) => undefined;

  /** By inode. A node is replaced and never changed, so copies are cheap. */
  constructor(nodes = [nodeOf(new Map())]) {
    this.nodes = nodes;
  }

  /** As a process that is killed leaves it: nothing is lost, and nothing is any safer. */
  copy() {
    return new Disk([...this.nodes]);
  }

  /** `chances` are those of an unsynced name, sector and file size to have reached the disk. */
  afterPowerCut(chances, random) {
    return new Disk(this.nodes.map((node) => survivorOf(node, chances, random)));
  }

  syncAll() {
    this.nodes = this.nodes.map(({ now }) => nodeOf(now));
  }

  /** Every path, with its bytes if it is a file. */
  *walk(path = "", inode = 0) {
    const node = this.nodes[inode];
    yield [path, isDirectory(node) ? EMPTY : node.now];
    if (!isDirectory(node)) return;
    for (const [name, child] of node.now) yield* this.walk(`${path}/${name}`, child);
  }

  /** Takes over Deno's file calls until it is disposed of. What is inside /proc stays real. */
  mount() {
    const before = {};
    for (const [name, call] of Object.entries(this.#calls())) {
      before[name] = Deno[name];
      Deno[name] = (path, ...rest) => {
        if (path.startsWith("/proc/")) return REAL[name](path, ...rest);
        this.#mayFail(name, path);
        return call(path, ...rest);
      };
    }
    return { [Symbol.dispose]: () => Object.assign(Deno, before) };
  }

  #calls() {
    const read = (path) => this.#contentOf(path).slice();
    const stat = (path) => this.#stat(this.#inodeOf(path));
    return {
      openSync: (path, options) => this.#open(path, options),
      open: (path, options) => Promise.try(() => this.#open(path, options)),
      readFileSync: read,
      readTextFileSync: (path) => new TextDecoder().decode(read(path)),
      writeFileSync: (path, bytes, { append } = {}) =>
        this.#open(path, { create: true, truncate: !append }).writeSync(bytes),
      statSync: stat,
      lstatSync: stat,
      realPathSync: (path) => stat(path) && path,
      readDirSync: (path) => this.#contentOf(path).keys().map((name) => ({ name })),
      mkdirSync: (path) => this.#makeDirectory(path),
      removeSync: (path) => stat(path) && this.#link([path, undefined]),
      renameSync: (from, to) => this.#rename(from, to),
      rename: (from, to) => Promise.try(() => this.#rename(from, to)),
    };
  }

  #mayFail(call, path) {
    const code = this.fault(call, path);
    if (code) throw failure(code);
  }

  #find(path) {
    const parts = path.split("/").filter(Boolean);
    return parts.reduce((inode, name) => this.nodes[inode]?.now.get(name), 0);
  }

  #inodeOf(path) {
    const inode = this.#find(path);
    if (inode === undefined) throw failure("ENOENT");
    return inode;
  }

  #contentOf(path) {
    return this.nodes[this.#inodeOf(path)].now;
  }

  #stat(inode) {
    const node = this.nodes[inode];
    return { isFile: !isDirectory(node), isDirectory: isDirectory(node), size: node.now.length };
  }

  #change(inode, change, what) {
    this.beforeWrite(what);
    const node = this.nodes[inode];
    const now = (isDirectory(node) ? withNames : withData)(node.now, change);
    this.nodes[inode] = { now, synced: node.synced, unsynced: [...node.unsynced, change] };
  }

  /** Each link is a path and its new inode, all in one directory. */
  #link(...links) {
    const [[path]] = links;
    const nameAt = path.lastIndexOf("/") + 1;
    const change = links.map(([path, inode]) => [path.slice(nameAt), inode]);
    this.#change(this.#inodeOf(path.slice(0, nameAt)), change, `linking or unlinking ${path}`);
  }

  #create(path, content) {
    this.#link([path, this.nodes.push(nodeOf(content)) - 1]);
  }

  #rename(from, to) {
    this.#link([to, this.#inodeOf(from)], [from, undefined]);
  }

  #makeDirectory(path) {
    if (this.#find(path) !== undefined) return;
    this.#makeDirectory(path.slice(0, path.lastIndexOf("/")));
    this.#create(path, new Map());
  }

  /** Every write goes to the end of the file, as all of the store's do. */
  #open(path, { create, truncate } = {}) {
    if (create && this.#find(path) === undefined) this.#create(path, EMPTY);
    const inode = this.#inodeOf(path);
    const truncateSync = (size) => this.#change(inode, { size }, `truncating ${path}`);
    const writeSync = (bytes) => {
      const at = this.nodes[inode].now.length;
      this.#change(inode, { at, bytes: bytes.slice() }, `writing ${path}`);
      return bytes.length;
    };
    const syncSync = () => {
      this.beforeWrite(`syncing ${path}`);
      this.#mayFail("sync", path);
      this.nodes[inode] = nodeOf(this.nodes[inode].now);
    };
    if (truncate && this.#stat(inode).size > 0) truncateSync(0);
    return {
      writeSync,
      write: (bytes) => Promise.try(writeSync, bytes),
      truncateSync,
      syncSync,
      syncDataSync: syncSync,
      sync: () => Promise.try(syncSync),
      statSync: () => this.#stat(inode),
      tryLockSync: () => true,
      close() {},
      [Symbol.dispose]() {},
    };
  }
}
