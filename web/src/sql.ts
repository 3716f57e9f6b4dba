// What the dashboard knows of SQL and of its answers.
import type { Schema } from "./api";

export const quote = (name: string) => "`" + name.replaceAll("`", "``") + "`";

/**
 * Whether a script may remove or overwrite something. It goes by words alone, even those in
 * strings and comments: asking once too often costs a key press, and once too seldom a table.
 */
export const mayDestroy = (sql: string) =>
  /(?<![a-z_])(drop|truncate|delete|update|replace|modify|change)(?![a-z_])/i.test(sql.replace(/\bon\s+(delete|update)\s+(cascade|restrict|set|no|current_timestamp|now)\b/gi, ""));

const { rawJSON } = JSON as { rawJSON?: (text: string) => object };

/** Reads an answer so that JSON.stringify gives each number's digits back: a double holds only 53 bits. */
export function parseResults(text: string) {
  return JSON.parse(text, (_: string, value: unknown, context?: { source?: string }) => {
    if (typeof value !== "number" || Number.isSafeInteger(value)) return value;
    if (rawJSON && context?.source) return rawJSON(context.source);
    if (Number.isInteger(value)) throw new Error("The statements ran, but this browser would round an integer in their answer. Cast it to CHAR, or use a newer browser.");
    return value;
  }) as Schema["Results"];
}

export const cellText = (value: unknown) => (typeof value === "string" ? value : JSON.stringify(value));
