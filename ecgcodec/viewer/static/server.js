/** What the server answers. */

/**
 * @typedef {{names: string[], archive: boolean}} Source
 * @typedef {{name: string, unit: string, millivolts: number | null}} Signal
 * @typedef {object} Recording
 * @property {number} duration
 * @property {boolean} live
 * @property {string} group
 * @property {string[]} groups
 * @property {number | null} rhythm The lead in which beats are found.
 * @property {number[][]} twelve The standard leads in three rows of four, if all are there.
 * @property {Signal[]} signals
 * @property {string[]} unmatched
 * @property {string[][]} histories What changed the samples, of the file and of its overlay.
 * @property {number | null} clock The start in seconds after midnight, where it may be shown.
 * @property {string | null} date
 * @property {string[]} comments
 * @typedef {{start: number, step: number, curves: Float32Array[]}} Trace
 * @typedef {[time: number, label: string, rate: number | null, readable: boolean]} Beat
 * @typedef {object} Overview What is known of the recording up to `stop`.
 * @property {number} stop
 * @property {Beat[]} beats
 * @property {[start: number, stop: number][]} gaps
 * @property {[time: number, text: string][]} notes
 * @property {[time: number, microvolts: number][]} errors
 * @typedef {Record<string, string | number | undefined>} Query
 */

/** @param {Query} query */
export function queryText(query) {
  return Object.entries(query)
    .flatMap(([key, value]) => (value === undefined ? [] : [`${key}=${escaped(String(value))}`]))
    .join("&");
}

/**
 * Bytes of a file name that are not UTF-8 come as lone surrogates, and go back as those bytes.
 * @param {string} text
 */
function escaped(text) {
  return Array.from(text, (letter) =>
    /^[\udc80-\udcff]$/u.test(letter)
      ? `%${(letter.charCodeAt(0) & 0xff).toString(16)}`
      : encodeURIComponent(letter),
  ).join("");
}

/**
 * @param {string} name
 * @param {Query} query
 */
export async function ask(name, query = {}) {
  const response = await fetch(`${name}?${queryText(query)}`).catch(() => {
    throw new Error("ecgcodec view has stopped; run it again and open its new address");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/**
 * @param {Query} query
 * @returns {Promise<Trace[]>}
 */
export async function askWindow(query) {
  /** @type {{start: number, step: number, curves: string[]}[]} */
  const traces = await ask("window", query);
  return traces.map((trace) => ({ ...trace, curves: trace.curves.map(floats) }));
}

/** @param {string} base64 */
function floats(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}
