import { goProgram } from "./go.js";

/**
 * The path of kustomize, built from its Go module on first use.
 * @returns {Promise<string>}
 */
export function buildKustomize() {
  return goProgram({ name: "kustomize", module: "sigs.k8s.io/kustomize/kustomize/v5", version: "v5.8.2" });
}
