import { showDuration } from '../../engine/errors/error.text.js';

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
