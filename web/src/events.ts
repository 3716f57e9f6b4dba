// The event stream. It is read with fetch, since EventSource cannot send a token.
import { api, body, type Schema } from "./api";
import { Store } from "./store";

export const connection = new Store<"connecting" | "live" | "lost">("connecting");

/** The type of the latest event; "reset" stands for all types. */
export const changes = new Store("reset");

/** The server writes at least every 15 s, so a longer silence is a dead connection. */
const silence = 40_000;

/** Follows the stream until the function that it returns is called. */
export function watchEvents() {
  let lastID: string | undefined;
  let attempt = new AbortController();
  let retry: number | undefined;
  let failures = 0;

  async function read(signal: AbortSignal, heard: () => void) {
    const stream = await body(api.GET("/v1/events", { params: { header: { "Last-Event-ID": lastID } }, parseAs: "stream", signal }));
    if (!stream) return;
    // Without an id to resume from, whatever changed before this connection has been missed.
    if (lastID === undefined || failures > 0) changes.set("reset");
    failures = 0;
    connection.set("live");
    const reader = stream.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      heard();
      const messages = (rest + chunk.value).split("\n\n");
      rest = messages.pop() ?? "";
      for (const line of messages.flatMap((message) => message.split("\n"))) {
        if (line.startsWith("id: ")) lastID = line.slice(4);
        if (line.startsWith("data: ")) changes.set((JSON.parse(line.slice(6)) as Schema["Event"]).type);
      }
    }
  }

  function stop() {
    clearTimeout(retry);
    attempt.abort();
  }

  // A hidden tab gives its connection back: a browser has only six for all tabs of an origin.
  function connect() {
    stop();
    if (document.hidden) return;
    const { signal } = (attempt = new AbortController());
    const stalled = new AbortController();
    let watchdog: number | undefined;
    const heard = () => {
      clearTimeout(watchdog);
      watchdog = window.setTimeout(() => stalled.abort(), silence);
    };
    const ended = () => {
      clearTimeout(watchdog);
      if (signal.aborted) return;
      connection.set("lost");
      retry = window.setTimeout(connect, Math.min(5000, 250 * 2 ** failures++));
    };
    heard();
    read(AbortSignal.any([signal, stalled.signal]), heard).then(ended, ended);
  }

  connect();
  document.addEventListener("visibilitychange", connect);
  return () => {
    document.removeEventListener("visibilitychange", connect);
    stop();
  };
}
