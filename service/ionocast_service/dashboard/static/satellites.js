// The table of satellites: each one's correction, bound and status, and the stations that see it.

import { byId, element } from "./dom.js";
import { number, stateName } from "./format.js";
import { t, told } from "./language.js";
import { Table, numeric, stateCell } from "./table.js";

const TONES = { do_not_use: "bad", ok: "good", not_monitored: "warn" };
const NAMED_STATIONS = 6;
const metres = (value) => number(value, 2);

function seenBy({ seen_by: names }) {
  const more = names.length > NAMED_STATIONS ? ` +${names.length - NAMED_STATIONS}` : "";
  return [element("span", { class: "note", title: names.join(" ") }, names.slice(0, NAMED_STATIONS).join(" ") + more)];
}

const COLUMNS = [
  { title: t`Satellite`, key: (row) => row.satellite, cell: (row) => [row.satellite] },
  {
    title: t`State`,
    key: (row) => Object.keys(TONES).indexOf(row.status),
    cell: (row) => stateCell(TONES[row.status], stateName(row.status), told(row.reason)),
  },
  numeric(t`Orbit (m)`, (row) => row.orbit_m, metres),
  numeric(t`Clock (m)`, (row) => row.clock_m, metres),
  numeric(t`Bound (m)`, (row) => row.bound_m, metres),
  { title: t`Seen by`, key: (row) => row.seen_by.length, cell: seenBy },
];

// Gives the function that shows the reply of /v1/sky.
export function satelliteTable(action) {
  const table = new Table(byId("satellites"), [...COLUMNS, { title: "", cell: action }], COLUMNS[1]);
  return ({ satellites, problem }) => {
    const usable = satellites.filter((row) => row.status === "ok").length;
    byId("satellites-note").textContent =
      told(problem) || t`Corrected: ${usable} of ${satellites.length}. The bound is on the range, at the worst place.`;
    table.show(satellites);
  };
}
