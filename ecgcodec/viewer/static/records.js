/** An archive's records, as a list that can be searched. */

import { address, create, element, fail, keepInAddress } from "./page.js";
import { ask, queryText } from "./server.js";
import { elapsed } from "./times.js";

/** @typedef {Record<string, string | number | boolean | null>} Row */

const COLUMNS = {
  path: "Record",
  format: "Format",
  leads: "Leads",
  fs: "Rate, Hz",
  duration: "Duration",
  lossy: "Samples",
  age: "Age",
  sex: "Sex",
  patient_id: "Patient",
  patient_name: "Name",
  start_time: "Start",
};

/**
 * @param {Row} row
 * @param {string} column
 * @param {string} search
 */
function cell(row, column, search) {
  const value = row[column];
  if (column === "lossy") return value ? create("strong", `LOSSY ${row.loss ?? ""}`) : "exact";
  if (value === null) return "";
  if (column === "duration") return elapsed(Number(value));
  if (column !== "path")
    return String(typeof value === "number" ? Number(value.toFixed(2)) : value);
  const href = `#${queryText({ record: String(value), search: search || undefined })}`;
  return Object.assign(create("a", String(value)), { href });
}

export function showRecords() {
  const [search, body] = [element("search", HTMLInputElement), element("rows")];
  let latest = 0;

  /** @param {number} skip */
  async function list(skip) {
    const [turn, words] = [++latest, search.value];
    keepInAddress({ search: words || undefined });
    /** @type {{rows: Row[], more: boolean}} */
    const { rows, more } = await ask("records", { search: words, skip });
    if (turn !== latest) return;
    const columns = Object.entries(COLUMNS).filter(([column]) => column in (rows[0] ?? {}));
    element("columns").replaceChildren(...columns.map(([, title]) => create("th", title)));
    if (!skip) body.replaceChildren();
    for (const row of rows) {
      body.append(
        create("tr", ...columns.map(([column]) => create("td", cell(row, column, words)))),
      );
    }
    const count = body.children.length;
    const none = words ? "No record matches." : "This archive holds no recordings.";
    element("found").textContent = count
      ? `${more ? "The first " : ""}${count} record${count > 1 ? "s" : ""}.`
      : none;
    element("more").hidden = !more;
  }

  let typing = 0;
  search.value = address().get("search") ?? "";
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => list(0).catch(fail), 200);
  };
  element("more").onclick = () => list(body.children.length).catch(fail);
  element("archive").hidden = false;
  search.focus();
  return list(0);
}
