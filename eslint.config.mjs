import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: [".venv/"] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": ["error", { destructuring: "all" }] } },
  { files: ["node/**/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["node/**/*-worklet.js"], languageOptions: { globals: globals.audioWorklet } },
  { files: ["tests/**/*.mjs"], languageOptions: { globals: globals.node } },
];
