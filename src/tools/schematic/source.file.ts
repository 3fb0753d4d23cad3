import { isUtf8 } from 'node:buffer';
import type * as ts from 'typescript';

export type Compiler = typeof ts;

/** Thrown where an edit could be wrong. Its message completes "Nothing was changed, because". */
export class Unsafe extends Error {}

/** A file of the user's. Text is only ever inserted, so all the rest stays byte for byte. */
export class SourceFile {
  readonly root: ts.SourceFile;
  private readonly text: string;
  private readonly encoding: BufferEncoding;
  private readonly insertions: Array<{ at: number; text: string }> = [];

  constructor(
    readonly ts: Compiler,
    readonly path: string,
    bytes: Buffer,
  ) {
    // Latin-1 gives back any bytes unchanged, whatever their code page.
    const isUtf16 = bytes[0] === 0xff && bytes[1] === 0xfe;
    this.encoding = isUtf16 ? 'utf16le' : isUtf8(bytes) ? 'utf8' : 'latin1';
    this.text = bytes.toString(this.encoding);
    this.root = ts.createSourceFile(`/${path}`, this.text, ts.ScriptTarget.Latest, true);
  }

  /** The file with its insertions, if it has any. */
  get edited(): Buffer | undefined {
    if (this.insertions.length === 0) return undefined;
    const text = this.insertions
      .toSorted((a, b) => b.at - a.at)
      .reduce((all, { at, text }) => all.slice(0, at) + text + all.slice(at), this.text);
    return Buffer.from(text, this.encoding);
  }

  /** Every node under `parent` that passes `test`, in the order of the text. */
  all<T extends ts.Node>(test: (node: ts.Node) => node is T, parent: ts.Node = this.root): T[] {
    const found: T[] = [];
    const visit = (node: ts.Node): void => {
      if (test(node)) found.push(node);
      node.forEachChild(visit);
    };
    visit(parent);
    return found;
  }

  insert(at: number, text: string): void {
    if ((this.root as { parseDiagnostics?: unknown[] }).parseDiagnostics?.length)
      throw new Unsafe(`${this.path} has a syntax error`);
    this.insertions.push({ at, text });
  }

  /** Adds a line after the one that `at` is in, indented as `model` is. */
  insertLine(at: number, text: string, model: ts.Node): void {
    const end = this.ts.getTrailingCommentRanges(this.text, at)?.at(-1)?.end ?? at;
    this.insert(end, `${this.lineEndAt(end)}${this.indentOf(model.getStart()) ?? ''}${text}`);
  }

  /** Adds a statement above `statement` and its comments. */
  insertBefore(statement: ts.Node, text: string): void {
    const at =
      this.ts.getLeadingCommentRanges(this.text, statement.pos)?.[0]?.pos ?? statement.getStart();
    const indent = this.indentOf(at);
    this.insert(
      at,
      indent === undefined ? `${text.replace(/;?$/, ';')} ` : text + this.lineEndAt(at) + indent,
    );
  }

  /** Makes `text` the first entry of an array or an object. */
  prepend(entries: ts.NodeArray<ts.Node>, text: string, padding = ''): void {
    const [first] = entries;
    if (!first) this.insert(entries.pos, padding + text + padding);
    else if (this.indentOf(first.getStart()) === undefined)
      this.insert(first.getStart(), `${text}, `);
    else this.insertLine(entries.pos, `${text},`, first);
  }

  /** Nothing if the line has code before `at`. */
  private indentOf(at: number): string | undefined {
    const before = this.text.slice(at - this.root.getLineAndCharacterOfPosition(at).character, at);
    return before.trim() === '' ? before.replace('\uFEFF', '') : undefined;
  }

  private lineEndAt(at: number): string {
    const lineEnd = /\r\n?|\n/;
    return (lineEnd.exec(this.text.slice(at)) ?? lineEnd.exec(this.text))?.[0] ?? '\n';
  }
}
