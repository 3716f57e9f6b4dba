import { defineConfig } from "vite";

export default defineConfig({
  build: {
    // The content security policy admits no data: URL.
    assetsInlineLimit: 0,
    modulePreload: false,
    license: { fileName: "licenses.txt" },
    // Fixed names: see web.go.
    rolldownOptions: { output: { entryFileNames: "assets/dashboard.js", assetFileNames: "assets/[name][extname]" } },
  },
});
