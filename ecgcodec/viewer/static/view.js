/** The state of one recording's screen: the place, the samples at hand, and the overview so far. */

import { element, fail, keepInAddress, tell } from "./page.js";
import { ask, askWindow } from "./server.js";
import { layOut, Strip } from "./strip.js";
import { drawOverview, extend, firstFrom, isAbnormal, isNotable } from "./overview.js";
import { elapsed, timeText } from "./times.js";

/** @import {Query, Recording, Overview, Trace} from "./server.js" */
/** @import {Place, Point} from "./strip.js" */

const LIVE_POLL_MS = 1000;
// The last beats of a live file are read again, once more is known of what follows them.
const LIVE_AGAIN_S = 10;

export class View {
  strip = element("strip", HTMLCanvasElement);
  overviewCanvas = element("overview", HTMLCanvasElement);
  /** @type {Overview} */
  overview = { stop: 0, beats: [], gaps: [], notes: [], errors: [] };
  /** @type {{start: number, stop: number, traces: Trace[]}} */
  held = { start: 0, stop: -1, traces: [] };
  /** @type {[Point, Point] | null} */
  arms = null;
  /** @type {number | null} The time that was last stepped to. */
  pointer = null;
  worstRank = -1;
  following = false;
  loading = false;
  loadingOverview = false;

  /**
   * @param {Query} which
   * @param {Recording} recording
   * @param {Place} place
   */
  constructor(which, recording, place) {
    this.which = which;
    this.recording = recording;
    this.place = place;
    this.frame = drawOverview(this.overviewCanvas, recording, this.overview);
  }

  get seconds() {
    return layOut(this.strip, this.recording, this.place).seconds;
  }

  /** @param {number} start Going to the end of a live file follows it. */
  goTo(start) {
    const last = Math.max(this.recording.duration - this.seconds, 0);
    this.following = this.recording.live && start === Infinity;
    this.place.start = Math.min(Math.max(start, 0), last);
    this.draw();
    this.load();
  }

  redraw() {
    this.frame = drawOverview(this.overviewCanvas, this.recording, this.overview);
    this.draw();
  }

  /** Whether the samples at hand cover the strip. */
  get covered() {
    const stop = Math.min(this.place.start + this.seconds, this.recording.duration);
    return this.held.start <= this.place.start && stop <= this.held.stop;
  }

  draw() {
    const { place, recording, held } = this;
    const near = held.start < place.start + this.seconds && place.start < held.stop;
    const strip = new Strip(this.strip, recording, place, near ? held.traces : []);
    strip.draw(this.overview, this.pointer);
    if (this.arms) element("status").textContent = strip.calipers(this.arms);
    this.frame(place.start, place.start + this.seconds);
    const time = timeText(place.start, recording.clock);
    this.strip.ariaLabel = `ECG strip from ${time}`;
    this.strip.ariaBusy = String(!this.covered);
    Object.assign(this.overviewCanvas, {
      ariaValueMax: recording.duration,
      ariaValueNow: place.start,
      ariaValueText: time,
    });
    element("follow").ariaPressed = String(this.following);
    const all = place.leads.length === recording.signals.length;
    keepInAddress({
      ...this.which,
      t: this.following ? "end" : Number(place.start.toFixed(3)),
      speed: place.speed,
      gain: place.gain,
      leads: all ? undefined : place.leads.join("."),
    });
  }

  /** Fetch the strip's samples and some to either side, one request at a time. */
  async load() {
    if (this.loading || this.covered) return;
    this.loading = true;
    const start = Math.max(this.place.start - this.seconds / 2, 0);
    const stop = Math.min(start + 2 * this.seconds, this.recording.duration);
    try {
      this.held = { start, stop, traces: await askWindow({ ...this.which, start, stop }) };
      tell("failure", "");
    } catch (error) {
      this.held = { start, stop, traces: [] };
      fail(error);
    }
    this.loading = false;
    this.draw();
    await this.load();
  }

  async loadOverview() {
    if (this.loadingOverview) return;
    this.loadingOverview = true;
    const progress = element("progress", HTMLProgressElement);
    let start = Math.max(this.overview.stop - LIVE_AGAIN_S, 0);
    try {
      while (this.overview.stop < this.recording.duration) {
        const part = await ask("overview", { ...this.which, start });
        if (part.stop <= start) break;
        extend(this.overview, part, start);
        start = part.stop;
        progress.value = Math.min(start / this.recording.duration, 1);
        this.redraw();
      }
    } catch (error) {
      element("legend").append(`The overview ends at ${elapsed(start)}: ${String(error)}`);
      return;
    } finally {
      progress.hidden = true;
    }
    this.loadingOverview = false;
  }

  /** @param {() => void} changed Called whenever a live file has been looked at anew. */
  async watch(changed) {
    while (this.recording.live) {
      await new Promise((resume) => setTimeout(resume, LIVE_POLL_MS));
      this.recording = await ask("recording", this.which);
      changed();
      this.redraw();
      this.goTo(this.following ? Infinity : this.place.start);
      this.loadOverview();
    }
  }

  /**
   * @param {"note" | "abnormal" | "worst"} kind
   * @param {1 | -1} direction
   */
  step(kind, direction) {
    const found = kind === "worst" ? this.nextWorst(direction) : this.nextEvent(kind, direction);
    const sofar =
      this.overview.stop < this.recording.duration ? " in what has been read so far" : "";
    const time = found && timeText(found[0], this.recording.clock);
    element("status").textContent = found ? `${found[1]} at ${time}` : `There is no other${sofar}.`;
    if (!found) return;
    this.pointer = found[0];
    this.goTo(found[0] - this.seconds / 2);
  }

  /**
   * @param {"note" | "abnormal"} kind
   * @param {1 | -1} direction
   */
  nextEvent(kind, direction) {
    const { notes, beats } = this.overview;
    const events = kind === "note" ? notes.filter(isNotable) : beats.filter(isAbnormal);
    const { start } = this.place;
    const pointed =
      this.pointer !== null &&
      Math.abs(this.pointer - start - this.seconds / 2) <= this.seconds / 2;
    const from = pointed ? Number(this.pointer) + direction * 1e-4 : start;
    return events[firstFrom(events, from) - Number(direction < 0)];
  }

  /**
   * @param {1 | -1} direction
   * @returns {[number, string] | undefined}
   */
  nextWorst(direction) {
    const ranked = this.overview.errors.filter(([, error]) => error).sort((a, b) => b[1] - a[1]);
    const found = ranked[this.worstRank + direction];
    if (found) this.worstRank += direction;
    return found && [found[0], `Error no. ${this.worstRank + 1}: ${found[1]} µV`];
  }
}
