// Figures and names as people read them.

export const count = (n: number) => n.toLocaleString("en-US");
export const plural = (n: number, noun: string) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const percent = (share: number) => `${Math.floor(share * 100)}%`;
export const sum = <T>(items: T[], of: (item: T) => number) => items.reduce((total, item) => total + of(item), 0);
export const byName = new Intl.Collator("en", { numeric: true }).compare;
export const distinct = (names: string[]) => [...new Set(names)].sort(byName);
export const sentence = (text: string) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name: string) => name.replaceAll("_", " ").toLowerCase();

/** At most three digits that matter. */
export const rounded = (n: number) => count(n >= 100 ? Math.round(n) : Number(n.toPrecision(n < 1 ? 2 : 3)));

export function bytes(n: number) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  return `${rounded(n / 1024 ** power)} ${units[power] ?? ""}`;
}

export function duration(seconds: number) {
  if (seconds < 1) return `${rounded(seconds * 1000)} ms`;
  if (seconds < 90) return `${seconds < 10 ? Number(seconds.toFixed(1)) : Math.round(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return `${rounded(seconds / 3600)} h`;
}

export const moment = (time: string | number) =>
  new Date(time).toLocaleString(undefined, { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" });
