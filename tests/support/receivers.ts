/** An HTTP and an SMTP server on loopback, which keep what they are sent. */

import { SMTPServer } from "smtp-server";
import { eventually } from "./wait.ts";

export function receiver(answer = () => new Response()) {
  const seen = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const [path, headers] = [new URL(request.url).pathname, new Headers(request.headers)];
    seen.push({ at: Date.now(), path, headers, body: await request.text() });
    return answer(path, seen);
  });
  return {
    seen,
    url: `http://127.0.0.1:${server.addr.port}`,
    got: (path, text) =>
      eventually(
        `${text} at ${path}`,
        () => seen.find((each) => each.path === path && each.body.includes(text)),
      ),
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

/** `refuse` gives the SMTP code with which to refuse an address, if any. */
export async function mailServer(refuse = () => undefined) {
  const mails = [];
  const tried = [];
  const server = new SMTPServer({
    disabledCommands: ["STARTTLS", "AUTH"],
    disableReverseLookup: true,
    closeTimeout: 100,
    onRcptTo({ address }, _, done) {
      tried.push(address);
      const responseCode = refuse(address, tried);
      done(responseCode && Object.assign(new Error("no"), { responseCode }));
    },
    async onData(stream, { envelope }, done) {
      const text = (await Array.fromAsync(stream)).join("").replaceAll("=\r\n", "");
      for (const { address } of envelope.rcptTo) mails.push({ address, text });
      done();
    },
  });
  // A daemon that stops drops its connections.
  server.on("error", () => {});
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const to = (address) => mails.filter((mail) => mail.address === address).map(({ text }) => text);
  return {
    tried,
    to,
    target: { smtp_url: `smtp://127.0.0.1:${server.server.address().port}`, from: "g@lab.test" },
    got: (address, pattern) =>
      eventually(`${pattern} at ${address}`, () => to(address).find((text) => pattern.test(text))),
    [Symbol.asyncDispose]: () => new Promise((resolve) => server.close(resolve)),
  };
}
