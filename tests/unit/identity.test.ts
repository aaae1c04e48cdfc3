import assert from "node:assert/strict";
import { isOwnAddress, uidInTable } from "../../daemon/access/peer.ts";

const client = { hostname: "127.0.0.1", port: 0xA000 };
const server = { hostname: "127.0.0.1", port: 0xE678 };
const row = (local, remote, state, uid, inode) =>
  `   1: ${local} ${remote} ${state} 00000000:00000000 00:00000000 00000000  ${uid}        0 ${inode} 1\n`;

Deno.test("the caller is the owner of the client's end, with both ends matched", () => {
  const table = row("0100007F:E678", "0100007F:A000", "01", 0, 5) +
    row("0100007F:A000", "0100007F:0016", "01", 7, 6) +
    row("0100007F:A000", "0100007F:E678", "01", 1000, 7);
  assert.equal(uidInTable(table, client, server), 1000);
});

Deno.test("a socket that its client has closed is nobody's, although it shows uid 0", () => {
  assert.equal(
    uidInTable(row("0100007F:A000", "0100007F:E678", "05", 0, 0), client, server),
    undefined,
  );
  assert.equal(
    uidInTable(row("0100007F:A000", "0100007F:E678", "01", 0, 0), client, server),
    undefined,
  );
});

Deno.test("an IPv6 socket that reaches 127.0.0.1 is found too", () => {
  const mapped = "0000000000000000FFFF00000100007F";
  assert.equal(
    uidInTable(row(`${mapped}:A000`, `${mapped}:E678`, "01", 1000, 7), client, server),
    1000,
  );
});

Deno.test("each address of this machine counts as its own, and no other does", () => {
  for (const { address, family } of Deno.networkInterfaces()) {
    assert.ok(isOwnAddress(address), address);
    if (family === "IPv4") assert.ok(isOwnAddress(`::ffff:${address}`), address);
  }
  assert.ok(!isOwnAddress("203.0.113.77"));
});
