import type * as ts from 'typescript';
import { Unsafe, type SourceFile } from './source.file.js';

const METHODS = ['create', 'createMicroservice', 'createApplicationContext'];

/** The one call in the entry file that makes the app. */
export function findCreation(entry: SourceFile): ts.CallExpression {
  const factories = entry.namesOf('NestFactory', '@nestjs/core');
  const calls = [
    ...entry.calls(factories.flatMap((it) => METHODS.map((method) => `${it}.${method}`))),
    ...launches(entry),
  ];
  if (calls.length === 1) return calls[0];
  throw new Unsafe(
    `${entry.path} ${calls.length > 1 ? 'creates more than one app' : 'does not call NestFactory'}`,
  );
}

/** Returns what it did, or nothing if there was no need. */
export function addShutdownHooks(
  entry: SourceFile,
  creation: ts.CallExpression,
): string | undefined {
  const { ts } = entry;
  const hasThem = entry
    .all(ts.isPropertyAccessExpression)
    .some((it) => it.name.text === 'enableShutdownHooks');
  if (hasThem || launches(entry).length > 0) return undefined;

  const app = variableOf(entry, creation);
  const statement = ts.findAncestor(
    creation,
    (it) => ts.isBlock(it.parent) || ts.isSourceFile(it.parent),
  )!;
  const { statements } = statement.parent as ts.Block;
  const listening = statements
    .slice(statements.indexOf(statement as ts.Statement) + 1)
    .find((it) => entry.calls([`${app}.listen`], it).length > 0);
  if (!app || !listening)
    throw new Unsafe(`${entry.path} does not call listen() where it creates the app`);

  // Without one, a next line that opens a bracket would continue this one.
  const needsSemicolon = statement.getText().endsWith(';') || /^[([]/.test(listening.getText());
  entry.insertBefore(listening, `${app}.enableShutdownHooks()${needsSemicolon ? ';' : ''}`);
  return `${entry.path}: call ${app}.enableShutdownHooks() before listen()`;
}

/** The launcher listens for signals itself. */
function launches(entry: SourceFile): ts.CallExpression[] {
  return entry.calls(
    entry.namesOf('StartupApplication', 'nestjs-startup').map((it) => `${it}.run`),
  );
}

function variableOf({ ts }: SourceFile, creation: ts.Node): string | undefined {
  let { parent } = creation;
  while (
    ts.isAwaitExpression(parent) ||
    ts.isAsExpression(parent) ||
    ts.isParenthesizedExpression(parent)
  )
    parent = parent.parent;
  if (ts.isVariableDeclaration(parent)) return parent.name.getText();
  const isAssigned =
    ts.isBinaryExpression(parent) && parent.operatorToken.kind === ts.SyntaxKind.EqualsToken;
  return isAssigned ? (parent as ts.BinaryExpression).left.getText() : undefined;
}
