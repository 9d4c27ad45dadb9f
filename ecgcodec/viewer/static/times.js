/** Times in words: by the clock where the start may be shown, and otherwise plainly elapsed. */

const DAY = 86400;

/** @param {number} value */
const two = (value) => String(Math.floor(value)).padStart(2, "0");

/** @param {number} seconds */
export function elapsed(seconds) {
  const tenths = Math.round(seconds * 10);
  const parts = [
    [Math.floor(tenths / 36000), "h"],
    [Math.floor(tenths / 600) % 60, "min"],
    [(tenths % 600) / 10, "s"],
  ];
  return (
    parts
      .filter(([count]) => count)
      .flat()
      .join(" ") || "0 s"
  );
}

/**
 * @param {number} seconds Since the recording's start.
 * @param {number | null} clock The start, in seconds after midnight.
 */
export function timeText(seconds, clock) {
  if (clock === null) return elapsed(seconds);
  const time = Math.floor(seconds + clock + 1e-6);
  const day = time >= DAY ? `day ${Math.floor(time / DAY) + 1} ` : "";
  return `${day}${two((time % DAY) / 3600)}:${two((time % 3600) / 60)}:${two(time % 60)}`;
}

/**
 * Read 90, 1.5m or 2 h 30 min as elapsed. With a clock, 14:30 is the first such time of day.
 * @param {string} text
 * @param {number | null} clock
 * @returns {number} Seconds since the start, or NaN.
 */
export function parseTime(text, clock) {
  const words = text.trim().toLowerCase();
  const colons = /^(?:day (\d+) )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$/.exec(words);
  if (colons) {
    const [day, hours, minutes, seconds] = colons.slice(1).map((part) => Number(part ?? 0));
    const time = hours * 3600 + minutes * 60 + seconds;
    if (clock === null) return colons[4] === undefined ? time / 60 : time;
    return day ? (day - 1) * DAY + time - clock : (time - Math.floor(clock) + DAY) % DAY;
  }
  const units = /^(?:([\d.]+) ?h ?)?(?:([\d.]+) ?m(?:in)? ?)?(?:([\d.]+) ?s?)?$/.exec(words);
  if (!units || !words) return NaN;
  return [3600, 60, 1].reduce((sum, unit, i) => sum + unit * Number(units[i + 1] ?? 0), 0);
}
