/** The packages that each package may import. */
const MAY_IMPORT = {
  model: [],
  runtime: ["model"],
  instrumentation: ["model"],
  opensearch: ["model", "runtime", "instrumentation"],
  sidecar: ["model", "runtime", "instrumentation", "opensearch"],
  kafka: ["model", "runtime"],
  sinks: ["model", "runtime", "kafka"],
  gateway: ["model", "runtime", "kafka", "sinks"],
  console: ["model"],
};

export default {
  forbidden: [
    ...Object.entries(MAY_IMPORT).map(([name, allowed]) => ({
      name: `${name}-imports`,
      severity: "error",
      from: { path: `^packages/${name}/` },
      to: { path: "^packages/", pathNot: `^packages/(${[name, ...allowed].join("|")})/` },
    })),
    {
      name: "other-packages-by-name",
      severity: "error",
      from: { path: "^packages/([^/]+)/" },
      to: {
        path: "^packages/",
        pathNot: "^packages/$1/",
        dependencyTypes: ["local"],
        dependencyTypesNot: ["aliased-workspace"],
      },
    },
    {
      name: "model-runs-in-a-browser",
      severity: "error",
      from: { path: "^packages/model/" },
      to: { dependencyTypes: ["core"] },
    },
    {
      name: "kafkajs-stays-replaceable",
      severity: "error",
      from: { pathNot: "^packages/kafka/src/kafkajs/" },
      to: { path: "node_modules/kafkajs/" },
    },
    { name: "no-cycles", severity: "error", from: {}, to: { circular: true } },
    { name: "resolvable", severity: "error", from: {}, to: { couldNotResolve: true } },
  ],
  options: {
    parser: "swc",
    // Its parser cannot read JSX, so biome.json holds the console's components to the same rule.
    exclude: "\\.(test\\.ts|tsx)$",
    doNotFollow: "node_modules",
    enhancedResolveOptions: {
      exportsFields: ["exports"],
      conditionNames: ["outturn-source", "import", "node", "default"],
      extensions: [".ts", ".tsx", ".js"],
    },
  },
};
