// Prints the closing line from the test runs' reports. A step that failed without a failed test counts as one failure.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

const folder = process.argv[2];
const read = (name) => readFileSync(join(folder, name), "utf8");
const reports = readdirSync(folder)
  .filter((name) => name.endsWith(".json"))
  .map((name) => JSON.parse(read(name)));
const failedSteps = existsSync(join(folder, "failed-steps")) ? read("failed-steps").trim().split("\n") : [];
const sum = (count) => reports.reduce((total, report) => total + count(report), 0);

const passed = sum((report) => report.numPassedTests);
const notPassed = (report) => report.numTotalTests - report.numPassedTests;
const failed = sum(notPassed) + failedSteps.length - sum((report) => Number(report.numFailedTests > 0));

for (const step of failedSteps) console.log(`Failed: ${step}`);
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 || passed === 0 ? 1 : 0;
