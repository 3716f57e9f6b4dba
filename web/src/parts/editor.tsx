// What the SQL console and the DDL editor share.
import { listDatabases } from "../api";
import { useResource } from "../resource";

export const useDatabases = (tenant: string) => useResource(() => listDatabases(tenant), [tenant], { on: ["database"] });

/** The database that a statement runs in unless the user picks another. */
export const firstChoice = (names: string[]) => (names.includes("test") ? "test" : names[0] ?? "");

export const DatabasePicker = ({ names, value, pick }: { names: string[]; value: string; pick: (name: string) => void }) => (
  <label class="inline">
    Database
    <select aria-label="Database" value={value} onChange={(e) => pick(e.currentTarget.value)}>{names.map((name) => <option key={name} value={name}>{name}</option>)}</select>
  </label>
);

/** Ctrl+Enter submits its form. Tab is left alone, so the keyboard is never trapped. */
export const Editor = ({ label, value, example, edit }: { label: string; value: string; example: string; edit: (text: string) => void }) => (
  <textarea
    aria-label={label} value={value} placeholder={example} rows={Math.min(16, Math.max(3, value.split("\n").length + 1))}
    required spellcheck={false} autocapitalize="off" autocomplete="off"
    onInput={(e) => edit(e.currentTarget.value)}
    onKeyDown={(e) => {
      if (e.key === "Enter" && (e.ctrlKey || e.metaKey)) e.currentTarget.form?.requestSubmit();
    }}
  />
);

export const SubmitHint = () => <kbd>{navigator.userAgent.includes("Mac") ? "⌘" : "Ctrl"} Enter</kbd>;
