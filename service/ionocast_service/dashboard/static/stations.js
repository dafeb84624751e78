// The table of stations. It starts with those that need attention.

import { byId, element } from "./dom.js";
import { count, number, stateName } from "./format.js";
import { t, told } from "./language.js";
import { Table, numeric, stateCell } from "./table.js";

const STATES = { set_aside: "bad", silent: "bad", unknown: "warn", starting: "warn", ok: "good" };
const LARGE_RESIDUAL_TECU = 5; // 0.8 m at L1; a quiet day gives under 2

// A large residual never sets a station aside, since it may be the only one to see a real disturbance.
function concern({ reason, residual_rms_tecu }) {
  if (reason) return told(reason);
  return residual_rms_tecu > LARGE_RESIDUAL_TECU ? t`far from the model: a disturbance overhead, or a fault` : "";
}

function state(station) {
  if (station.state === "ok" && concern(station)) return stateCell("warn", t`doubtful`, concern(station));
  return stateCell(STATES[station.state] ?? "warn", stateName(station.state), concern(station));
}

const COLUMNS = [
  {
    title: t`Station`,
    key: (station) => station.name,
    cell: ({ name, monitor }) => [name, monitor ? element("span", { class: "note" }, ` ${t`monitor`}`) : ""],
  },
  {
    title: t`State`,
    key: (station) => 2 * Object.keys(STATES).indexOf(station.state) + (concern(station) ? 0 : 1),
    cell: state,
  },
  { ...numeric(t`Latency (s)`, (station) => station.latency_s, (value) => number(value, 1)), live: true },
  numeric(t`Satellites`, (station) => station.satellites, count),
  numeric(t`Slips`, (station) => station.slips, count),
  numeric(t`Residual RMS (TECU)`, (station) => station.residual_rms_tecu, (value) => number(value, 2)),
  numeric(t`Bias (ns)`, (station) => station.bias_ns, (value) => number(value, 2)),
];

// Gives the function that shows the stations. A live page has `action(station)`, the button of a row.
export function stationTable(remark, action) {
  const columns = action ? [...COLUMNS, { title: "", cell: action }] : COLUMNS.filter((column) => !column.live);
  const table = new Table(byId("stations"), columns, COLUMNS[1]);
  return (stations) => {
    const troubled = stations.filter((station) => station.state !== "ok" || concern(station)).length;
    const verdict = troubled ? t`Not in order: ${troubled} of ${stations.length}.` : t`All are in order.`;
    byId("stations-note").textContent = stations.length ? `${verdict} ${remark}` : t`No station has been heard.`;
    table.show(stations);
  };
}
