/** What keys, buttons, the wheel and the pointer do to a view. */

import { create, element } from "./page.js";
import { LEFT, PIXELS_A_MM } from "./strip.js";
import { timeAt } from "./overview.js";
import { elapsed, parseTime, timeText } from "./times.js";

/** @import {View} from "./view.js" */

/** @param {View} view */
export function connect(view) {
  connectChoices(view);
  connectPointer(view);
  for (const kind of /** @type {const} */ (["note", "abnormal", "worst"])) {
    element(`next-${kind}`).onclick = () => view.step(kind, 1);
    element(`previous-${kind}`).onclick = () => view.step(kind, -1);
  }
  element("calipers").onclick = () => toggleCalipers(view);
  element("follow").onclick = () => view.goTo(view.following ? view.place.start : Infinity);
  addEventListener("resize", () => {
    view.redraw();
    view.load();
  });
  addEventListener("keydown", (event) => {
    const typing = document.activeElement?.matches("#time, select");
    if (typing || event.ctrlKey || event.metaKey || event.altKey) return;
    if (moveArm(view, event) || press(view, event)) event.preventDefault();
  });
}

/** @param {View} view */
function connectChoices(view) {
  const { place, recording } = view;
  for (const name of /** @type {const} */ (["speed", "gain"])) {
    const choice = element(name, HTMLSelectElement);
    choice.onchange = () => {
      place[name] = Number(choice.value);
      view.goTo(view.following ? Infinity : place.start);
    };
  }
  const boxes = recording.signals.map(({ name }, lead) => {
    const box = Object.assign(create("input"), {
      type: "checkbox",
      checked: place.leads.includes(lead),
    });
    element("leads").append(create("label", box, name));
    return box;
  });
  element("leads").onchange = () => {
    place.leads = boxes.flatMap((box, lead) => (box.checked ? [lead] : []));
    view.draw();
  };
  const time = element("time", HTMLInputElement);
  time.placeholder = timeText(Math.floor(recording.duration / 2), recording.clock);
  element("go").onsubmit = (event) => {
    event.preventDefault();
    const seconds = parseTime(time.value, recording.clock);
    const inside = seconds >= 0 && seconds <= view.recording.duration;
    element("status").textContent = inside
      ? ""
      : `Give a time such as ${time.placeholder}, within the ${elapsed(view.recording.duration)}.`;
    if (!inside) return;
    view.goTo(seconds);
    view.strip.focus({ preventScroll: true });
  };
}

/** @param {View} view */
function connectPointer(view) {
  const { strip, overviewCanvas, place } = view;
  /** @param {PointerEvent} event */
  const point = (event) => ({ x: event.offsetX / PIXELS_A_MM, y: event.offsetY / PIXELS_A_MM });
  strip.onpointerdown = (down) => {
    const [from, start] = [point(down), place.start];
    strip.setPointerCapture(down.pointerId);
    strip.onpointermove = (move) => {
      if (!view.arms) return view.goTo(start - (point(move).x - from.x) / place.speed);
      view.arms = [from, point(move)];
      view.draw();
    };
  };
  strip.onlostpointercapture = () => (strip.onpointermove = null);
  strip.onwheel = (event) => {
    // A strip that is taller than the window leaves the upright wheel to the page.
    const upright = !event.shiftKey && Math.abs(event.deltaY) > Math.abs(event.deltaX);
    if (event.ctrlKey || (upright && strip.offsetTop + strip.clientHeight > innerHeight)) return;
    event.preventDefault();
    const pixels =
      (upright ? event.deltaY : event.deltaX || event.deltaY) * (event.deltaMode ? 16 : 1);
    view.goTo(place.start + pixels / PIXELS_A_MM / place.speed);
  };
  overviewCanvas.onpointerdown = overviewCanvas.onpointermove = (event) => {
    if (event.buttons)
      view.goTo(timeAt(overviewCanvas, view.recording, event.offsetX) - view.seconds / 2);
  };
}

/** @param {View} view */
function toggleCalipers(view) {
  view.arms = view.arms
    ? null
    : [
        { x: LEFT + 25, y: 25 },
        { x: LEFT + 50, y: 25 },
      ];
  element("calipers").ariaPressed = String(view.strip.classList.toggle("measuring"));
  element("status").textContent = "";
  view.draw();
}

/**
 * @param {View} view
 * @param {KeyboardEvent} event
 */
function moveArm(view, { key, shiftKey, repeat }) {
  if (!view.arms || !key.startsWith("Arrow")) return false;
  const [arm, step] = [view.arms[shiftKey ? 0 : 1], repeat ? 1 : 0.1];
  arm.x += step * (Number(key === "ArrowRight") - Number(key === "ArrowLeft"));
  arm.y += step * (Number(key === "ArrowDown") - Number(key === "ArrowUp"));
  view.draw();
  return true;
}

/**
 * @param {View} view
 * @param {KeyboardEvent} event
 */
function press(view, { key, shiftKey }) {
  const [start, direction] = /** @type {const} */ ([view.place.start, shiftKey ? -1 : 1]);
  const nudge =
    document.activeElement === view.overviewCanvas ? Math.max(view.recording.duration / 100, 1) : 1;
  /** @type {Record<string, (() => void) | undefined>} */
  const actions = {
    arrowleft: () => view.goTo(start - nudge),
    arrowright: () => view.goTo(start + nudge),
    pageup: () => view.goTo(start - view.seconds),
    pagedown: () => view.goTo(start + view.seconds),
    home: () => view.goTo(0),
    end: () => view.goTo(Infinity),
    a: () => view.step("note", direction),
    b: () => view.step("abnormal", direction),
    w: () => view.step("worst", direction),
    c: () => toggleCalipers(view),
    g: () => element("time").focus(),
  };
  const action = actions[key.toLowerCase()];
  action?.();
  return Boolean(action);
}
