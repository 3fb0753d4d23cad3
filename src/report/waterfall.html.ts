import { showDuration } from '../errors/error.text.js';

export function showTime(ms: number): string {
  return ms < 10 ? `${ms.toFixed(1)} ms` : showDuration(ms);
}

export function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** A name, escaped, that a narrow column breaks only between its words. */
export function breakable(name: string): string {
  return name
    .split(/(?<=[._/])|(?<=[a-z])(?=[A-Z])/)
    .map(escape)
    .join('<wbr>');
}
