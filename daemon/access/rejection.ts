/** A request that is turned down, in the form that Rust gflow's clients expect for it. */

export type RejectionStatus = 400 | 401 | 403 | 404 | 409 | 413 | 415 | 422 | 429;

export class Rejection extends Error {
  constructor(
    readonly status: RejectionStatus,
    message: string,
    /** `{"error": message}`, the message alone, JSON's `null`, or no body. */
    readonly form: "json" | "text" | "null" | "empty" = "json",
  ) {
    super(message);
  }

  toResponse(): Response {
    const { status, message, form } = this;
    if (form === "json" || form === "null") {
      return Response.json(form === "json" ? { error: message } : null, { status });
    }
    const headers = { "content-type": "text/plain; charset=utf-8" };
    return new Response(form === "text" ? message : null, { status, headers });
  }
}
