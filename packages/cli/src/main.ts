#!/usr/bin/env node
import { messageOf, OutturnError } from "@outturn/model";
import { CommanderError } from "commander";
import { exitSoon } from "./lifetime.ts";
import { createProgram } from "./program.ts";

const BAD_CONFIGURATION = 2;

async function exitCode(): Promise<number> {
  try {
    await createProgram().parseAsync();
    return Number(process.exitCode ?? 0);
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : BAD_CONFIGURATION;
    if (!(error instanceof OutturnError)) {
      process.stderr.write(`${(error instanceof Error && error.stack) || messageOf(error)}\n`);
      return 1;
    }
    process.stderr.write(`${error.message}\n(${error.code})\n`);
    return error.code === "OUTTURN_CONFIG_INVALID" ? BAD_CONFIGURATION : 1;
  }
}

process.exitCode = await exitCode();
exitSoon();
