/** The overview of a whole recording, and the places in it that can be stepped to. */

import { blank, ink } from "./page.js";
import { timeText } from "./times.js";

/** @import {Beat, Recording, Overview} from "./server.js" */

const LEFT = 56;
const RIGHT = 8;
const RATE_HEIGHT = 64;
const ERROR_HEIGHT = 30;
const TICKS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400];

/** @param {Beat} beat */
export const isAbnormal = (beat) => beat[1] !== "N" && beat[3];

/** @param {[number, string]} note A normal beat's label is not worth a stop. */
export const isNotable = (note) => note[1] !== "N";

/**
 * Return the position of the first item at or after a time.
 * @param {[number, ...unknown[]][]} items
 * @param {number} time
 */
export function firstFrom(items, time) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle][0] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Add a part, in place of what was known from its start on.
 * @param {Overview} overview
 * @param {Overview} part
 * @param {number} start
 */
export function extend(overview, part, start) {
  for (const name of /** @type {const} */ (["beats", "gaps", "notes", "errors"])) {
    /** @type {[number, ...unknown[]][]} */
    const items = overview[name];
    items.length = firstFrom(items, start);
    for (const item of part[name]) items.push(item);
  }
  overview.stop = part.stop;
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Recording} recording
 * @param {number} x
 */
export function timeAt(canvas, recording, x) {
  return ((x - LEFT) / (canvas.clientWidth - LEFT - RIGHT)) * recording.duration;
}

/**
 * Draw the overview, and return a function that frames the strip's seconds on it.
 * @param {HTMLCanvasElement} canvas
 * @param {Recording} recording
 * @param {Overview} overview
 */
export function drawOverview(canvas, recording, overview) {
  const overlaid = recording.histories.length > 1;
  const bottom = RATE_HEIGHT + 16 + (overlaid ? ERROR_HEIGHT : 0);
  const pen = blank(canvas, bottom + 18);
  const width = canvas.clientWidth - LEFT - RIGHT;
  /** @param {number} time */
  const x = (time) => LEFT + (time / (recording.duration || 1)) * width;
  pen.fillStyle = "#f4f6f8";
  pen.fillRect(LEFT, 0, x(overview.stop) - LEFT, bottom);
  pen.fillStyle = ink("gap");
  for (const [from, to] of overview.gaps) pen.fillRect(x(from), 0, x(to) - x(from) + 0.5, bottom);
  drawRates(pen, overview.beats, x);
  pen.fillStyle = ink("abnormal");
  for (const beat of overview.beats)
    if (isAbnormal(beat)) pen.fillRect(x(beat[0]), RATE_HEIGHT + 1, 1, 6);
  pen.fillStyle = ink("note");
  for (const note of overview.notes)
    if (isNotable(note)) pen.fillRect(x(note[0]), RATE_HEIGHT + 9, 1, 6);
  if (overlaid) {
    const most = overview.errors.reduce((largest, [, error]) => Math.max(largest, error), 0);
    pen.fillStyle = ink("error");
    pen.fillText(`${Number(most.toPrecision(3))} µV`, 0, bottom - ERROR_HEIGHT + 12);
    for (const [time, error] of overview.errors) {
      pen.fillRect(x(time), bottom, 1, (-(ERROR_HEIGHT - 3) * error) / (most || 1));
    }
  }
  drawAxis(pen, recording, x, bottom);
  const drawn = pen.getImageData(0, 0, canvas.width, canvas.height);
  return (/** @type {number} */ start, /** @type {number} */ stop) => {
    pen.putImageData(drawn, 0, 0);
    Object.assign(pen, { strokeStyle: "#005a8f", lineWidth: 2 });
    pen.strokeRect(
      x(start),
      1,
      Math.max(x(Math.min(stop, recording.duration)) - x(start), 1),
      bottom - 1,
    );
  };
}

/**
 * Each column of pixels shows the median rate of its readable beats, and is shaded by the share
 * of the others.
 * @param {CanvasRenderingContext2D} pen
 * @param {Beat[]} beats
 * @param {(time: number) => number} x
 */
function drawRates(pen, beats, x) {
  /** @type {[x: number, rate: number][]} */
  const medians = [];
  pen.fillStyle = ink("noise");
  for (let first = 0, last = 0; first < beats.length; first = last) {
    const column = Math.floor(x(beats[first][0]));
    while (last < beats.length && x(beats[last][0]) < column + 1) last++;
    const readable = beats.slice(first, last).filter((beat) => beat[3]);
    const reach = Math.max(x(0.8) - x(0), 1);
    pen.globalAlpha = Math.min(2 * (1 - readable.length / (last - first)), 1);
    pen.fillRect(column - (reach - 1) / 2, 0, reach, RATE_HEIGHT);
    const rates = readable.flatMap((beat) => beat[2] ?? []).sort((a, b) => a - b);
    if (rates.length) medians.push([column, rates[rates.length >> 1]]);
  }
  Object.assign(pen, { globalAlpha: 1, fillStyle: ink("rate"), strokeStyle: ink("rate") });
  if (!medians.length) return;
  const low = 20 * Math.floor(Math.min(...medians.map(([, rate]) => rate), 40) / 20);
  const high = 20 * Math.ceil(Math.max(...medians.map(([, rate]) => rate), 100) / 20);
  pen.fillText(`${high}/min`, 0, 11);
  pen.fillText(`${low}/min`, 0, RATE_HEIGHT);
  pen.beginPath();
  medians.forEach(([column, rate], i) => {
    const y = 2 + ((high - rate) / (high - low)) * (RATE_HEIGHT - 4);
    if (!i || column - medians[i - 1][0] > Math.max(x(4) - x(0), 2)) pen.moveTo(column - 1, y);
    pen.lineTo(column, y);
  });
  pen.stroke();
}

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {Recording} recording
 * @param {(time: number) => number} x
 * @param {number} y
 */
function drawAxis(pen, { duration, clock }, x, y) {
  const least = (110 * duration) / (x(duration) - LEFT || 1);
  const step = TICKS_S.find((tick) => tick >= least) ?? 86400 * Math.ceil(least / 86400);
  pen.fillStyle = "#505050";
  pen.fillRect(LEFT, y, x(duration) - LEFT, 1);
  for (let time = (step - ((clock ?? 0) % step)) % step; time < duration; time += step) {
    const text = timeText(time, clock);
    pen.fillRect(x(time), y, 1, 12);
    if (x(time) + pen.measureText(text).width < x(duration))
      pen.fillText(text, x(time) + 3, y + 14);
  }
}
