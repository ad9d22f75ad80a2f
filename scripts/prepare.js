// npm runs this before it packs, and when it installs from a git URL. Only then are the dependencies there already.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { build, root, setUp } from "./tools.js";

if (existsSync(join(root, "node_modules", "turbo"))) build();
else setUp();
