// The Stanford diagram: height error against vertical protection level, and the share of fixes in each region.

import { legend, plot, rem, rowsOf } from "./charts.js";
import { element } from "./dom.js";
import { count, percent } from "./format.js";

const REGIONS = {
  lpv_200: "Bounded, good for LPV-200",
  apv_1: "Bounded, good for APV-I only",
  unavailable: "Bounded, too wide for either",
  unavailable_misleading: "Not bounded, but not offered",
  misleading: "Misleading",
  hazardous: "Hazardously misleading",
};
const FAILURES = ["unavailable_misleading", "misleading", "hazardous"];

export const failedFixes = ({ regions }) => d3.sum(FAILURES, (key) => regions[key].fixes);

export function drawStanford(stanford, width) {
  if (!stanford.fixes) return "No fix could be scored: it takes four corrected rays at once.";
  const { step_m: step, reach_m: reach, regions } = stanford;
  const { lpv_200: low, apv_1: high } = stanford.limits_m;
  const cells = rowsOf(stanford.cells);
  const most = 10 ** Math.max(1, Math.ceil(Math.log10(d3.max(cells, (cell) => cell.fixes))));
  const color = { type: "log", scheme: "viridis", domain: [1, most] };
  const area = (corners, fill) => Plot.geo({ type: "Polygon", coordinates: [[...corners, corners[0]]] }, { fill });
  const labels = [
    [4, low - 5, "LPV-200 ", "lpv_200"],
    [4, (low + high) / 2, "APV-I ", "apv_1"],
    [4, (high + reach) / 2, "Unavailable ", "unavailable"],
    [10, 3, "Misleading\n", "misleading"],
    [low + 6, 14, "Hazardous\n", "hazardous"],
  ];
  // Square-root axes open up the small errors, where nearly all fixes lie, and leave the diagonal straight
  const axis = {
    type: "sqrt",
    domain: [0, reach],
    ticks: [0, 1, 5, 10, 20, low, high, reach],
    labelAnchor: "center",
    labelArrow: "none",
  };
  const chart = plot({
    width,
    height: Math.min(0.8 * width, rem(21)),
    x: { ...axis, label: "Height error (m)" },
    y: { ...axis, label: "Protection level (m)" },
    color,
    marks: [
      area(
        [
          [0, high],
          [high, high],
          [reach, reach],
          [0, reach],
        ],
        "var(--page)",
      ),
      area(
        [
          [0, 0],
          [reach, 0],
          [reach, reach],
        ],
        "var(--warn-wash)",
      ),
      area(
        [
          [low, 0],
          [reach, 0],
          [reach, high],
          [high, high],
          [high, low],
          [low, low],
        ],
        "var(--bad-wash)",
      ),
      Plot.ruleY([low, high], { x1: 0, x2: (limit) => limit, stroke: "var(--soft)", strokeDasharray: "3 3" }),
      Plot.line(
        [
          [0, 0],
          [reach, reach],
        ],
        { stroke: "var(--soft)", strokeWidth: 1 },
      ),
      Plot.rect(cells, {
        x1: "error_m",
        x2: (cell) => cell.error_m + step,
        y1: "vpl_m",
        y2: (cell) => cell.vpl_m + step,
        fill: "fixes",
        shapeRendering: "crispEdges",
        title: (cell) => `${count(cell.fixes)} with error from ${cell.error_m} m and level from ${cell.vpl_m} m`,
      }),
      Plot.text(labels, {
        x: ([x]) => x,
        y: ([, y]) => y,
        text: ([, , name, key]) => `${name}${percent(regions[key].share)}`,
        textAnchor: "start",
      }),
      Plot.frame({ stroke: "var(--line)" }),
    ],
  });
  const key = legend(
    { ...color, ticks: 3, label: `Fixes in a cell (edge cells: ${reach} m or more)` },
    Math.min(width, rem(22)),
  );
  return element("div", {}, chart, key);
}

export function regionTable({ regions }, open) {
  const rows = Object.entries(REGIONS).map(([key, name]) =>
    element(
      "tr",
      { "data-region": key, class: FAILURES.includes(key) && regions[key].fixes ? "bad" : "" },
      element("th", { scope: "row" }, name),
      element("td", { class: "number" }, count(regions[key].fixes)),
      element("td", { class: "number" }, percent(regions[key].share)),
    ),
  );
  const table = element("table", { class: "regions" }, element("tbody", {}, ...rows));
  return element("details", open ? { open } : {}, element("summary", {}, "Fixes in each region"), table);
}
