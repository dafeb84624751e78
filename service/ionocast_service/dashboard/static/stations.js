// The sortable table of stations. It starts with those that need attention.

import { byId, element } from "./dom.js";
import { count, counted, number, words } from "./format.js";

const STATES = { set_aside: "bad", silent: "bad", unknown: "warn", starting: "warn", ok: "good" };
const SIGNS = { bad: "✕", warn: "!", good: "✓" };
const urgency = (station) => 2 * Object.keys(STATES).indexOf(station.state) + (station.reason ? 0 : 1);
const numeric = (title, key, text) => ({
  title,
  numeric: true,
  key: (station) => station[key],
  cell: (station) => [text(station[key])],
});

const COLUMNS = [
  {
    title: "Station",
    key: (station) => station.name,
    cell: ({ name, monitor }) => [name, monitor ? element("span", { class: "note" }, " monitor") : ""],
  },
  { title: "State", key: urgency, cell: stateCell },
  { ...numeric("Latency (s)", "latency_s", (value) => number(value, 1)), live: true },
  numeric("Satellites", "satellites", count),
  numeric("Slips", "slips", count),
  numeric("Residual RMS (TECU)", "residual_rms_tecu", (value) => number(value, 2)),
  numeric("Bias (ns)", "bias_ns", (value) => number(value, 2)),
];

export class StationTable {
  #columns;
  #remark;
  #stations = [];
  #order = { column: COLUMNS[1], ascending: true };

  constructor({ live, remark }) {
    this.#columns = COLUMNS.filter((column) => live || !column.live);
    this.#remark = remark;
    const headings = this.#columns.map((column) => {
      const button = element("button", { type: "button" }, column.title);
      button.addEventListener("click", () => this.#sortBy(column));
      return element("th", { scope: "col", class: column.numeric ? "number" : "" }, button);
    });
    byId("stations").tHead.append(element("tr", {}, ...headings));
  }

  show(stations) {
    this.#stations = stations;
    const troubled = stations.filter((station) => station.state !== "ok" || station.reason).length;
    const verdict = troubled
      ? `${troubled} of ${counted(stations.length, "station")} not in order.`
      : "All are in order.";
    byId("stations-note").textContent = stations.length ? `${verdict} ${this.#remark}` : "No station has been heard.";
    const { column: sorted, ascending } = this.#order;
    this.#columns.forEach((column, i) => {
      const direction = column !== sorted ? "none" : ascending ? "ascending" : "descending";
      byId("stations").tHead.rows[0].cells[i].setAttribute("aria-sort", direction);
    });
    const compare = (a, b) => ((a > b) - (a < b)) * (ascending ? 1 : -1);
    const byKey = (a, b) => (a == null) - (b == null) || compare(a, b); // unknown values come last either way
    const rows = stations.toSorted((a, b) => byKey(sorted.key(a), sorted.key(b)));
    byId("stations").tBodies[0].replaceChildren(...rows.map((station) => this.#row(station)));
  }

  #sortBy(column) {
    this.#order = { column, ascending: column === this.#order.column ? !this.#order.ascending : !column.numeric };
    this.show(this.#stations);
  }

  #row(station) {
    const [first, ...others] = this.#columns;
    const cells = others.map((column) =>
      element("td", { class: column.numeric ? "number" : "" }, ...column.cell(station)),
    );
    return element("tr", {}, element("th", { scope: "row" }, ...first.cell(station)), ...cells);
  }
}

function stateCell({ state, reason }) {
  const tone = state === "ok" && reason ? "warn" : (STATES[state] ?? "warn");
  return [
    element("b", { class: tone }, `${SIGNS[tone]} ${words(state)}`),
    reason ? element("span", { class: "note" }, reason) : "",
  ];
}
