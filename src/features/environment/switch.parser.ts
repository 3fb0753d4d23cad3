/** Reads the usual spellings of yes and no, in any case. Returns nothing for any other text. */
export function parseSwitch(text: string): boolean | undefined {
  if (/^(true|yes|y|on|1)$/i.test(text.trim())) return true;
  return /^(false|no|n|off|0)$/i.test(text.trim()) ? false : undefined;
}
