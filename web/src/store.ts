// State that outlives a page: a value that components can follow.
import { useEffect, useState } from "preact/hooks";

export class Store<T> {
  private readonly listeners = new Set<() => void>();

  constructor(public value: T) {}

  set(value: T) {
    this.value = value;
    for (const listener of [...this.listeners]) listener();
  }

  /** Calls listener after each change, until the function that it returns is called. */
  subscribe(listener: () => void) {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }
}

export function useStore<T>(store: Store<T>): T {
  const [, render] = useState({});
  const shown = store.value;
  useEffect(() => {
    if (store.value !== shown) render({}); // it changed between the render and this effect
    return store.subscribe(() => render({}));
  }, [store]);
  return shown;
}
