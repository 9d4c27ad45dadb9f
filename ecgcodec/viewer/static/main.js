/** Open the screen that the address names. Another record or group loads the page anew. */

import { connect } from "./controls.js";
import { address, element, fail, tell } from "./page.js";
import { showRecords } from "./records.js";
import { ask, queryText } from "./server.js";
import { elapsed, timeText } from "./times.js";
import { View } from "./view.js";

/** @import {Recording, Source} from "./server.js" */

/**
 * Set a choice from the address, and return it.
 * @param {string} name
 * @param {string} usual
 */
function chosen(name, usual) {
  const choice = element(name, HTMLSelectElement);
  choice.value = address().get(name) ?? usual;
  choice.value ||= usual;
  return Number(choice.value);
}

/**
 * @param {Recording} recording
 * @param {string[]} names
 */
function describe({ duration, live, clock, date, histories, unmatched, comments }, names) {
  const facts = [
    live ? `Unfinished: ${elapsed(duration)} so far` : elapsed(duration),
    clock === null
      ? "Times are elapsed since the start"
      : `Clock times, from ${date ?? ""} ${timeText(0, clock)}`,
    ...(unmatched.length ? [`Not in the overlay, so not shown: ${unmatched.join(", ")}`] : []),
  ];
  const losses = histories.flatMap((steps, i) =>
    steps.length
      ? [`LOSSY: ${names[i]} does not hold the original samples: ${steps.join("; ")}.`]
      : [],
  );
  tell("facts", `${facts.join(". ")}.`);
  tell("lossy", losses.join(" "));
  tell("comments", comments.join("\n"));
  element("follow").hidden = !live;
}

/** @param {Source} source */
async function showRecording({ names }) {
  const [record, group, search] = ["record", "group", "search"].map(
    (key) => address().get(key) ?? undefined,
  );
  /** @type {Recording} */
  const recording = await ask("recording", { record, group });
  describe(recording, names);
  [element("original").textContent, element("decoded").textContent] = names;
  element("recording").classList.toggle("with-overlay", names.length > 1);
  element("recording").hidden = false;
  const groups = element("group", HTMLSelectElement);
  groups.append(...recording.groups.map((name) => new Option(name || "main", name)));
  groups.value = recording.group;
  groups.onchange = () => (location.hash = queryText({ record, search, group: groups.value }));
  element("grouping").hidden = recording.groups.length < 2;

  const wanted = address().get("leads")?.split(".");
  const leads = [...recording.signals.keys()].filter(
    (lead) => wanted?.includes(String(lead)) ?? true,
  );
  const place = { start: 0, speed: chosen("speed", "25"), gain: chosen("gain", "10"), leads };
  const time = address().get("t") ?? (recording.live ? "end" : "0");
  const view = new View({ record, group, search }, recording, place);
  connect(view);
  view.goTo(time === "end" ? Infinity : Number(time) || 0);
  view.loadOverview();
  await view.watch(() => describe(view.recording, names));
}

async function main() {
  addEventListener("hashchange", () => location.reload());
  /** @type {Source} */
  const source = await ask("source");
  const record = source.archive ? address().get("record") : null;
  tell("title", (document.title = record ?? source.names[0]));
  const href = `#${queryText({ search: address().get("search") ?? undefined })}`;
  Object.assign(element("back"), { hidden: !record, href });
  await (source.archive && !record ? showRecords() : showRecording(source));
}

main().catch(fail);
