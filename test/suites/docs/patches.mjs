import { relative } from 'node:path';
import ts from 'typescript';

const HELPERS = /^(patch|whenSet|wrapMethod)$/;
const HELPER_FILES = ['src/engine/patch.ts'];

/** The members that each source file patches, and the places that replace a method by hand. */
export function findPatches() {
  const { config } = ts.readConfigFile('tsconfig.json', (path) => ts.sys.readFile(path));
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, '.');
  const program = ts.createProgram(fileNames, options);
  const checker = program.getTypeChecker();
  const [patches, bypasses] = [{}, []];

  function isBypass(node) {
    if (ts.isCallExpression(node)) {
      const isRaw = /^(Reflect\.set|\w+\.defineProperty)$/.test(node.expression.getText());
      return isRaw && !/^(this|error|globalThis)$/.test(node.arguments[0].getText());
    }
    if (!ts.isBinaryExpression(node) || node.operatorToken.getText() !== '=') return false;
    const declaration = checker.getSymbolAtLocation(node.left)?.declarations?.[0];
    return (
      /prototype\b/.test(node.left.getText()) || (declaration && ts.isMethodSignature(declaration))
    );
  }

  for (const name of fileNames) {
    const file = relative('.', name);
    if (HELPER_FILES.includes(file)) continue;
    const visit = (node) => {
      if (ts.isCallExpression(node) && HELPERS.test(node.expression.getText())) {
        const [, key] = node.arguments;
        const type = checker.getTypeAtLocation(key);
        const members = (type.types ?? [type]).map((it) => it.value ?? key.getText());
        patches[file] = [...new Set([...(patches[file] ?? []), ...members])].sort((a, b) =>
          a < b ? -1 : 1,
        );
      } else if (isBypass(node)) bypasses.push(`${file}: ${node.getText().slice(0, 60)}`);
      ts.forEachChild(node, visit);
    };
    visit(program.getSourceFile(name));
  }
  return { patches, bypasses };
}
