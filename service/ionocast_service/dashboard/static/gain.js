// What a receiver gains: the monitors' position errors with the corrections and without.

import { byId, element } from "./dom.js";
import { count, number } from "./format.js";
import { t } from "./language.js";
import { Table, numeric } from "./table.js";

// Two bars on one scale, so that the gain shows at a glance.
function compared(title, name) {
  const cell = (row) => {
    const bar = (kind, label, value) => {
      const length = element("i", { style: `width: ${(100 * (value ?? 0)) / row.longest_m}%` });
      const figure = element("b", {}, number(value, 2, "m"));
      return element("span", { class: `bar ${kind}` }, element("span", {}, label), figure, element("span", {}, length));
    };
    return [bar("with", t`with`, row[name]), bar("without", t`without`, row[`plain_${name}`])];
  };
  return { title, key: (row) => row[name], cell };
}

const COLUMNS = [
  { title: t`Station`, key: (row) => row.station, cell: (row) => [row.station] },
  compared(t`Horizontal error, 95 %`, "horizontal_95_m"),
  compared(t`Vertical error, 95 %`, "vertical_95_m"),
  {
    ...numeric(t`Fixes beyond their level`, (row) => row.beyond_protection),
    cell: ({ beyond_protection: beyond, fixes }) => [
      element("span", { class: beyond ? "bad" : "" }, t`${count(beyond)} of ${count(fixes)}`),
    ],
  },
];
const ERRORS = ["horizontal_95_m", "vertical_95_m", "plain_horizontal_95_m", "plain_vertical_95_m"];

// Gives the function that shows the rows of /v1/positions.
export function gainTable(period) {
  const table = new Table(byId("positions"), COLUMNS, COLUMNS[0]);
  return (monitors) => {
    const longest_m = Math.max(0.1, ...monitors.flatMap((row) => ERRORS.map((name) => row[name] ?? 0)));
    byId("gain-note").textContent = monitors.length
      ? `${t`Single-frequency fixes at stations that do not feed the corrections, against their surveyed markers.`} ${period}`
      : t`No position has been scored. That takes broadcast orbits, and a monitor with a surveyed marker.`;
    table.show(monitors.map((row) => ({ ...row, longest_m })));
  };
}
