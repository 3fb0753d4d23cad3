import { showDuration } from '../../engine/errors/error.text.js';

/** The stretch of time that one chart shows. */
export interface Axis {
  readonly from: number;
  readonly span: number;
}

/** The bar and the time of one row of a chart. */
export function barAndTime(it: { startMs: number; durationMs: number }, axis: Axis): string {
  const share = (ms: number): number => Math.min(100, (100 * ms) / (axis.span || 1));
  const left = share(it.startMs - axis.from);
  const width = Math.min(100 - left, share(it.durationMs));
  return `<span class="track"><span class="bar" style="left:${left.toFixed(2)}%;width:${width.toFixed(2)}%"></span></span><span class="time">${showTime(it.durationMs)}</span>`;
}

export function showTime(ms: number): string {
  return ms < 10 ? `${ms.toFixed(1)} ms` : showDuration(ms);
}

export function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** A name, escaped. A narrow column breaks it at a dot or a space, and failing that between words. */
export function breakable(name: string): string {
  return name.replace(/[^ .]+\.?/g, (part) => {
    const words = part.split(/(?<=[_/])|(?<=[a-z])(?=[A-Z])/).map(escape);
    return words.length > 1 ? `<bdi>${words.join('<wbr>')}</bdi>` : `<wbr>${words[0]}`;
  });
}
