/** Draw leads on ECG paper. Lengths are in millimetres, as CSS counts them. */

import { blank, ink } from "./page.js";
import { firstFrom, isAbnormal } from "./overview.js";
import { timeText } from "./times.js";

/** @import {Recording, Overview, Trace} from "./server.js" */

/**
 * @typedef {{start: number, speed: number, gain: number, leads: number[]}} Place
 * @typedef {{lead: number, from: number, to: number}} Cell Seconds of a lead, from the left edge.
 * @typedef {{cells: Cell[], difference: boolean, top: number, height: number}} Row
 * @typedef {{rows: Row[], seconds: number, height: number}} Layout
 * @typedef {{x: number, y: number}} Point
 */

export const PIXELS_A_MM = 96 / 25.4;
export const LEFT = 10;
const HEAD = 10;
const FOOT = 5;
const DIFFERENCE_TIMES = 10;

/**
 * Twelve leads come in three rows of four above lead II, if ten seconds fit at 25 mm/s.
 * @param {HTMLCanvasElement} canvas
 * @param {Recording} recording
 * @param {Place} place
 * @returns {Layout}
 */
export function layOut(canvas, recording, { speed, gain, leads }) {
  const width = canvas.clientWidth / PIXELS_A_MM - LEFT;
  const fits = width >= 250 && recording.twelve.flat().every((lead) => leads.includes(lead));
  const standard = fits ? recording.twelve : [];
  const seconds = width / speed;
  const quarter = Math.min(seconds, recording.duration) / 4;
  const own = leads.filter((lead) => !standard.flat().includes(lead) || lead === standard[1][0]);
  const lines = [
    ...standard.map((row) =>
      row.map((lead, i) => ({ lead, from: i * quarter, to: (i + 1) * quarter })),
    ),
    ...own.map((lead) => [{ lead, from: 0, to: seconds }]),
  ];
  let top = HEAD;
  const rows = lines.flatMap((cells) =>
    recording.histories.map((_, difference) => {
      const onPaper = recording.signals[cells[0].lead].millivolts;
      const height = difference
        ? 15
        : onPaper
          ? Math.max(gain * (lines.length > 3 ? 3 : 4), 20)
          : 25;
      top += height;
      return { cells, difference: Boolean(difference), top: top - height, height };
    }),
  );
  return { rows, seconds, height: top + FOOT };
}

export class Strip {
  /**
   * @param {HTMLCanvasElement} canvas
   * @param {Recording} recording
   * @param {Place} place
   * @param {Trace[]} traces
   */
  constructor(canvas, recording, place, traces) {
    this.recording = recording;
    this.place = place;
    this.traces = traces;
    this.layout = layOut(canvas, recording, place);
    this.width = canvas.clientWidth / PIXELS_A_MM;
    this.pen = blank(canvas, Math.round(this.layout.height * PIXELS_A_MM));
    this.pen.scale(PIXELS_A_MM, PIXELS_A_MM);
    this.pen.font = "3.2px system-ui, sans-serif";
    /** @type {Map<Row, {scale: number, unit: string}>} Millimetres for each unit. */
    this.scales = new Map();
  }

  /** @param {number} time */
  x(time) {
    return LEFT + (time - this.place.start) * this.place.speed;
  }

  /**
   * @param {Overview} overview
   * @param {number | null} pointer A time to point at.
   */
  draw(overview, pointer) {
    this.grid();
    if (pointer !== null) {
      this.pen.fillStyle = "#005a8f22";
      this.pen.fillRect(this.x(pointer) - 2.5, 0, 5, this.layout.height);
    }
    for (const row of this.layout.rows) for (const cell of row.cells) this.cell(row, cell);
    this.labels(overview);
  }

  grid() {
    const { pen, width } = this;
    const shift = (this.place.start * this.place.speed) % 5;
    for (const [step, colour] of /** @type {const} */ ([
      [1, "#fbe7e7"],
      [5, "#efb4b4"],
    ])) {
      pen.fillStyle = colour;
      for (let x = -shift; x < width; x += step) pen.fillRect(x, 0, 0.22, this.layout.height);
      for (let y = 0; y <= this.layout.height; y += step) pen.fillRect(0, y - 0.11, width, 0.22);
    }
  }

  /**
   * @param {string} text
   * @param {number} x
   * @param {number} y
   * @param {string} colour
   */
  write(text, x, y, colour) {
    Object.assign(this.pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 0.8 });
    this.pen.strokeText(text, x, y);
    this.pen.fillText(text, x, y);
  }

  /**
   * @param {Point[]} points A point that is not a number breaks the line.
   * @param {string} colour
   * @param {number} lineWidth
   */
  line(points, colour, lineWidth = 0.32) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth }).beginPath();
    points.forEach(({ x, y }, i) => {
      if (!i || Number.isNaN(points[i - 1].y)) this.pen.moveTo(x - 0.1, y);
      this.pen.lineTo(x, y);
    });
    this.pen.stroke();
  }

  /**
   * @param {Row} row
   * @param {Cell} cell
   */
  cell(row, { lead, from, to }) {
    const { name, unit, millivolts } = this.recording.signals[lead];
    const { start, step, curves } = this.traces[lead] ?? {
      start: 0,
      step: 1,
      curves: [new Float32Array()],
    };
    const [first, last] = [from, to].map((s) =>
      Math.max(Math.ceil((this.place.start + s - start) / step), 0),
    );
    const shown = curves.map((curve) => curve.subarray(first, last));
    const known = shown[0].filter(Number.isFinite).sort();
    const [low, high] = [known[0], known[known.length - 1]];
    const centre = millivolts ? known[known.length >> 1] : (low + high) / 2;
    const fitted = millivolts ? millivolts * this.place.gain : (row.height - 7) / (high - low || 1);
    const scale = fitted * (row.difference ? DIFFERENCE_TIMES : 1);
    const baseline = row.top + row.height * (row.difference ? 0.5 : 0.6);
    this.scales.set(row, millivolts ? { scale: scale / millivolts, unit: "mV" } : { scale, unit });
    const plot = (/** @type {Float32Array} */ values, /** @type {number} */ zero) =>
      Array.from(values, (value, i) => ({
        x: this.x(start + (first + i) * step),
        y: baseline - (value - zero) * scale,
      }));
    const left = this.x(this.place.start + from);
    if (row.difference) {
      if (shown[1])
        this.line(
          plot(
            shown[1].map((value, i) => value - shown[0][i]),
            0,
          ),
          ink("error"),
          0.2,
        );
      if (!from)
        this.write(`Difference, × ${DIFFERENCE_TIMES}`, left + 1, row.top + 3, ink("error"));
      return;
    }
    shown.forEach((curve, i) =>
      this.line(plot(curve, centre), ink(i ? "decoded" : "rate"), i ? 0.2 : 0.32),
    );
    if (from)
      this.line(
        [-4, 4].map((dy) => ({ x: left, y: baseline + dy })),
        "#505050",
        0.2,
      );
    else if (millivolts) {
      const pulse = [
        [1, 0],
        [2.5, 0],
        [2.5, 1],
        [7.5, 1],
        [7.5, 0],
        [9, 0],
      ];
      this.line(
        pulse.map(([x, up]) => ({ x, y: baseline - up * this.place.gain })),
        ink("rate"),
      );
    }
    const range = [low, high].map((value) => Number(value?.toPrecision(4))).join(" to ");
    const waiting = lead >= this.traces.length;
    const remark = !known.length
      ? waiting
        ? ""
        : ": no samples"
      : millivolts
        ? ""
        : `: ${range} ${unit}`;
    this.write(name + remark, left + 1, row.top + 4, ink("rate"));
  }

  /** @param {Overview} overview */
  labels({ beats, notes }) {
    const { start, speed } = this.place;
    const stop = start + this.layout.seconds;
    const every = Math.ceil(50 / speed);
    const offset = (this.recording.clock ?? 0) % every;
    for (
      let time = Math.ceil((start + offset) / every) * every - offset;
      time < stop;
      time += every
    ) {
      if (time > this.recording.duration) break;
      this.write(`|${timeText(time, this.recording.clock)}`, this.x(time) - 0.4, 3.6, "#505050");
    }
    for (const beat of beats.slice(firstFrom(beats, start), firstFrom(beats, stop))) {
      const colour = isAbnormal(beat) ? ink("abnormal") : "#505050";
      this.write(beat[3] ? beat[1] : "?", this.x(beat[0]) - 1.1, 8.6, colour);
    }
    for (const [time, text] of notes.slice(firstFrom(notes, start), firstFrom(notes, stop))) {
      this.write(
        text,
        this.x(time) - 1.1,
        this.layout.height - (text.length > 1 ? 4.6 : 1.2),
        ink("note"),
      );
    }
  }

  /**
   * Draw calipers, and return what they measure in the row of their first arm.
   * @param {[Point, Point]} arms
   */
  calipers([first, second]) {
    for (const { x } of [first, second]) {
      this.line(
        [0, this.layout.height].map((y) => ({ x, y })),
        "#005a8f",
        0.25,
      );
    }
    this.line([first, { x: second.x, y: first.y }, second], "#005a8f", 0.5);
    const ms = Math.round((1000 * Math.abs(second.x - first.x)) / this.place.speed);
    const row = this.layout.rows.findLast(({ top }) => top <= first.y) ?? this.layout.rows[0];
    const { scale, unit } = this.scales.get(row) ?? { scale: Infinity, unit: "" };
    const rise = Number(((first.y - second.y) / scale).toPrecision(3));
    return `${ms} ms${ms ? ` (${Math.round(60000 / ms)}/min)` : ""}, ${rise} ${unit}`;
  }
}
