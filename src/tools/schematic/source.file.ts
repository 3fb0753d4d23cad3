import { isUtf8 } from 'node:buffer';
import type * as ts from 'typescript';

export type Compiler = typeof ts;

/** Thrown where an edit could be wrong. Its message completes "Nothing was changed, because". */
export class Unsafe extends Error {}

/** A file of the user's. Only spaces are ever removed, and all the rest stays byte for byte. */
export class SourceFile {
  readonly root: ts.SourceFile;
  /** One level of indentation, as the file has it. */
  readonly unit: string;
  private readonly text: string;
  private readonly encoding: BufferEncoding;
  private readonly insertions: Array<{ at: number; text: string; removes: number }> = [];

  constructor(
    readonly ts: Compiler,
    readonly path: string,
    bytes: Buffer,
    usualUnit = '  ',
  ) {
    // Latin-1 gives back any bytes unchanged, whatever their code page.
    const isUtf16 = bytes[0] === 0xff && bytes[1] === 0xfe;
    this.encoding = isUtf16 ? 'utf16le' : isUtf8(bytes) ? 'utf8' : 'latin1';
    this.text = bytes.toString(this.encoding);
    this.unit = /^(\t| +)(?=[^\s*])/m.exec(this.text)?.[1] ?? usualUnit;
    this.root = ts.createSourceFile(`/${path}`, this.text, ts.ScriptTarget.Latest, true);
  }

  /** The file with its insertions, if it has any. */
  get edited(): Buffer | undefined {
    if (this.insertions.length === 0) return undefined;
    const text = this.insertions
      .toSorted((a, b) => a.at - b.at)
      .reduceRight(
        (all, { at, text, removes }) => all.slice(0, at) + text + all.slice(at + removes),
        this.text,
      );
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

  insert(at: number, text: string, removes = 0): void {
    if ((this.root as { parseDiagnostics?: unknown[] }).parseDiagnostics?.length)
      throw new Unsafe(`${this.path} has a syntax error`);
    this.insertions.push({ at, text, removes });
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

  /** Joins `lines`, and indents all but the first. */
  join(lines: readonly string[], indent: string): string {
    return lines.join(this.lineEndAt(0) + indent);
  }

  /**
   * Puts each entry of an array or an object on a line of its own, as Prettier does when one has
   * several lines. `first` is a new entry, and `indent` that of the list.
   */
  expand(
    list: ts.Node,
    entries: ts.NodeArray<ts.Node>,
    indent: string,
    first?: readonly string[],
  ): void {
    const inner = this.indentIn(entries, indent);
    const isExpanded = entries[0] && this.indentOf(entries[0].getStart()) !== undefined;
    if (first && isExpanded)
      this.insertLine(entries.pos, `${this.join(first, inner)},`, entries[0]);
    else if (first) this.insert(entries.pos, `${this.join(['', ...first], inner)},`);
    if (isExpanded) return;
    for (const entry of entries) this.breakBefore(entry.getStart(), inner);
    if (entries.length > 0 && !entries.hasTrailingComma) this.insert(entries.end, ',');
    this.breakBefore(list.end - 1, indent);
  }

  /** The indentation that the entries of a list have, or will have once it is expanded. */
  indentIn([first]: ts.NodeArray<ts.Node>, indent: string): string {
    return (first && this.indentOf(first.getStart())) ?? indent + this.unit;
  }

  private breakBefore(at: number, indent: string): void {
    if (this.indentOf(at) !== undefined) return;
    const spaces = /[ \t]*$/.exec(this.text.slice(0, at))![0].length;
    this.insert(at - spaces, this.join(['', ''], indent), spaces);
  }

  /** Nothing if the line has code before `at`. */
  indentOf(at: number): string | undefined {
    const before = this.text.slice(at - this.root.getLineAndCharacterOfPosition(at).character, at);
    return before.trim() === '' ? before.replace('\uFEFF', '') : undefined;
  }

  private lineEndAt(at: number): string {
    const lineEnd = /\r\n?|\n/;
    return (lineEnd.exec(this.text.slice(at)) ?? lineEnd.exec(this.text))?.[0] ?? '\n';
  }
}
