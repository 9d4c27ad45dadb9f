/** The page's elements, and the place that its address keeps. Text is only ever set as text. */

import { queryText } from "./server.js";

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} [kind]
 * @returns {T}
 */
export function element(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof (kind ?? HTMLElement))) throw new Error(`the page has no ${id}`);
  return /** @type {T} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {(string | Node)[]} children
 */
export function create(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/**
 * Show a text, or hide its element if there is none.
 * @param {string} id
 * @param {string} text
 */
export function tell(id, text) {
  Object.assign(element(id), { textContent: text, hidden: !text });
}

/** @param {unknown} error */
export function fail(error) {
  tell("failure", error instanceof Error ? error.message : String(error));
}

export function address() {
  return new URLSearchParams(location.hash.slice(1));
}

let waiting = 0;

/**
 * Browsers limit how often a page may change its address, so this waits for a pause.
 * @param {import("./server.js").Query} place
 */
export function keepInAddress(place) {
  clearTimeout(waiting);
  waiting = setTimeout(() => history.replaceState(null, "", `#${queryText(place)}`), 50);
}

/** @param {string} name A colour of the style sheet. */
export function ink(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

/**
 * Clear a canvas, and return a pen that counts in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 * @param {number} height
 */
export function blank(canvas, height) {
  canvas.style.height = `${height}px`;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(pen, { font: "12px system-ui, sans-serif", lineJoin: "round" });
}
