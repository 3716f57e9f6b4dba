// Light or dark: the system's, until the user chooses.
import { Store } from "./store";

const key = "shoal.theme";
const system = matchMedia("(prefers-color-scheme: dark)");
export const theme = new Store("light");

function apply() {
  const name = localStorage.getItem(key) ?? (system.matches ? "dark" : "light");
  document.documentElement.dataset.theme = name;
  theme.set(name);
}

export function toggleTheme() {
  const name = theme.value === "dark" ? "light" : "dark";
  if ((name === "dark") === system.matches) localStorage.removeItem(key);
  else localStorage.setItem(key, name);
  apply();
}

system.addEventListener("change", apply);
apply();
