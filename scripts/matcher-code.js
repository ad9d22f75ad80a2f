// The compiled matcher is committed, so that neither an install nor a test needs the compiler.
import asc from "assemblyscript/asc";
import binaryen from "assemblyscript/binaryen";
import { root } from "./tools.js";

const SOURCE = "packages/opensearch/assembly/matcher.ts";
const FLAGS = "--outFile matcher.wasm -O3 --converge --enable simd --runtime stub --noAssert --use abort=";

/** The compiler inlines no function that has a loop, and V8 on Node 20 inlines none at all. */
function inlined(binary) {
  const module = binaryen.readBinary(binary);
  module.setFeatures(
    binaryen.Features.SIMD128 |
      binaryen.Features.BulkMemory |
      binaryen.Features.BulkMemoryOpt |
      binaryen.Features.SignExt,
  );
  binaryen.setAlwaysInlineMaxSize(1000);
  module.optimize();
  return module.emitBinary();
}

/** The text of packages/opensearch/src/json/matcher-code.ts. */
export async function matcherCode() {
  let code;
  const writeFile = (_, contents) => {
    code = Buffer.from(inlined(contents)).toString("base64");
  };
  const { error, stderr } = await asc.main([SOURCE, "--baseDir", root, ...FLAGS.split(" ")], { writeFile });
  if (error) throw new Error(`${SOURCE} does not compile.\n${stderr}`);
  const lines = code.match(/.{1,116}/g).join("\n");
  return `// \`npm run generate\` compiles this from ${SOURCE}.\nexport const MATCHER_CODE: string = \`\n${lines}\n\`;\n`;
}
