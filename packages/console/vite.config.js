import { defaultClientConditions, defineConfig } from "vite";

export default defineConfig({
  // Relative addresses, so that a proxy may serve the page under any prefix.
  base: "./",
  resolve: { conditions: ["outturn-source", ...defaultClientConditions] },
  build: {
    license: { fileName: "licenses.txt" },
    modulePreload: false,
    rolldownOptions: { output: { postBanner: "/*! Includes Preact and uPlot. Their licences: ../licenses.txt */" } },
  },
});
