// Reading and changing resources from components.
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import { changes } from "./events";

export interface Resource<T> {
  data?: T;
  /** Why the latest reading failed. data then keeps the one before. */
  error?: Error;
  reload: () => void;
}

interface Freshness<T> {
  /** The types of event after which to read again. */
  on?: string[];
  /** Milliseconds between readings, for measurements, which change without an event. */
  every?: number | ((data: T) => number | undefined);
}

/** A burst of events causes one reading in this many milliseconds. */
const gather = 150;
const retryAfter = 3000;

/** Keeps what load returns fresh, with one request at a time. It starts afresh when a key changes. */
export function useResource<T>(load: () => Promise<T>, keys: unknown[], { on = [], every }: Freshness<T> = {}): Resource<T> {
  const [, render] = useState({});
  const resource = useMemo<Resource<T>>(() => ({ reload() {} }), keys);
  useEffect(() => {
    let timer: number | undefined;
    let stale = false;
    let reading = false;
    let ended = false;
    const readIn = (delay?: number) => {
      clearTimeout(timer);
      if (delay !== undefined && !ended) timer = window.setTimeout(() => void read(), delay);
    };
    // An event that came during a reading may not be in its answer.
    const readAgain = (delay?: number) => readIn(stale ? gather : delay);
    async function read() {
      if (document.hidden && resource.data !== undefined) {
        readIn(1000);
        return;
      }
      reading = true;
      stale = false;
      let delay: number | undefined = retryAfter;
      try {
        const data = await load();
        Object.assign(resource, { data, error: undefined });
        delay = typeof every === "function" ? every(data) : every;
      } catch (error) {
        resource.error = error as Error;
      }
      reading = false;
      readAgain(delay);
      render({});
    }
    resource.reload = () => {
      if (!stale && !reading) readIn(gather);
      stale = true;
    };
    const unsubscribe = changes.subscribe(() => {
      if (on.length > 0 && (changes.value === "reset" || on.includes(changes.value))) resource.reload();
    });
    void read();
    return () => {
      ended = true;
      clearTimeout(timer);
      unsubscribe();
    };
  }, [resource]);
  return resource;
}

/** Runs what a button asks for, one thing at a time, and keeps its error. */
export function useAction() {
  const [state, setState] = useState<{ busy: boolean; error?: Error }>({ busy: false });
  const running = useRef(false);
  const run = (work: () => Promise<unknown>) => {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    const end = (error?: unknown) => {
      running.current = false;
      setState({ busy: false, error: error as Error | undefined });
    };
    work().then(() => end(), end);
  };
  return { ...state, run };
}
