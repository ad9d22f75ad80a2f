// npm runs this before it packs, and when it installs from a git URL. The dependencies may not be installed yet.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { build, root, setUp } from "./tools.js";

if (existsSync(join(root, "node_modules", "turbo"))) build();
else setUp();
