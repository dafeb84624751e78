// The Stanford diagram: height error against vertical protection level, and the share of fixes in each region.

import { COLOUR_BAR_REM, axis, colour, colourBar, line, literal, rem, rowsOf } from "./charts.js";
import { element } from "./dom.js";
import { count, percent } from "./format.js";
import { t } from "./language.js";
import { range, sum } from "./lists.js";
import { continuous } from "./scales.js";

const REGIONS = {
  lpv_200: t`Bounded, good for LPV-200`,
  apv_1: t`Bounded, good for APV-I only`,
  unavailable: t`Bounded, too wide for either`,
  unavailable_misleading: t`Not bounded, but not offered`,
  misleading: t`Misleading`,
  hazardous: t`Hazardously misleading`,
};
const FAILURES = ["unavailable_misleading", "misleading", "hazardous"];

const DENSITY = ["#8fd0a8", "#3aa6bf", "#3a70c0", "#5d35a8"];

export const failedFixes = ({ regions }) => sum(FAILURES.map((key) => regions[key].fixes));

// Square-root axes open up the small errors, where nearly all fixes lie, and leave the diagonal straight.
const place = Math.sqrt;

export function drawStanford(stanford, width) {
  if (!stanford.fixes) return t`No fix could be scored: it takes four corrected rays at once.`;
  const { reach_m: reach, regions } = stanford;
  const { lpv_200: low, apv_1: high } = stanford.limits_m;
  const ticks = [0, 1, 5, 10, 20, low, high, reach];
  const scale = {
    range: [0, place(reach)],
    tickvals: ticks.map(place),
    ticktext: ticks.map(String),
    tickangle: 0,
    showgrid: false,
    mirror: true,
  };
  const label = (x, y, name, key) => ({
    x: place(x),
    y: place(y),
    xanchor: "left",
    text: name + literal(percent(regions[key].share)),
    showarrow: false,
  });
  const rule = (x, y, dash) => line(x.map(place), y.map(place), colour("soft"), { width: 1, dash });
  const layout = {
    height: Math.min(width, rem(25)),
    margin: { t: rem(COLOUR_BAR_REM), b: rem(3), l: rem(3.2) },
    xaxis: axis(t`Height error (m)`, scale),
    yaxis: axis(t`Protection level (m)`, scale),
    shapes: [
      area("page", [0, high, reach, 0], [high, high, reach, reach]),
      area("warn-wash", [0, reach, reach], [0, 0, reach]),
      area("bad-wash", [low, reach, reach, high, high, low], [0, 0, high, high, low, low]),
    ],
    annotations: [
      label(7, low - 5, "LPV-200 ", "lpv_200"),
      label(12, (low + high) / 2, "APV-I ", "apv_1"),
      label(12, (high + reach) / 2, `${t`Unavailable`} `, "unavailable"),
      label(10, 2, `${t`Misleading`}<br>`, "misleading"),
      label(low + 4, 14, `${t`Hazardous`}<br>`, "hazardous"),
    ],
  };
  const rules = [rule([0, reach], [0, reach]), ...[low, high].map((limit) => rule([0, limit], [limit, limit], "dot"))];
  return { data: [density(stanford, width), ...rules], layout };
}

function area(shade, x, y) {
  const path = `M${x.map((_, i) => [place(x[i]), place(y[i])]).join("L")}Z`;
  return { type: "path", path, fillcolor: colour(shade), line: { width: 0 }, layer: "below" };
}

function density({ cells, step_m: step, reach_m: reach }, width) {
  const edges = range(0, reach + step, step).map(place);
  const blank = () => edges.slice(1).map(() => edges.slice(1).fill(null));
  const [z, text] = [blank(), blank()];
  for (const { error_m, vpl_m, fixes } of rowsOf(cells)) {
    z[vpl_m / step][error_m / step] = Math.log10(fixes);
    text[vpl_m / step][error_m / step] = t`${count(fixes)} with error from ${error_m} m and level from ${vpl_m} m`;
  }
  const decades = Math.max(1, Math.ceil(Math.log10(Math.max(...cells.fixes))));
  const tickvals = range(0, decades + 1);
  const ticks = { tickvals, ticktext: tickvals.map((power) => count(10 ** power)) };
  const colorbar = colourBar(t`Fixes in a cell; edges: ${reach} m or more`, width - rem(5), ticks);
  return {
    type: "heatmap",
    x: edges,
    y: edges,
    z,
    text,
    hoverinfo: "text",
    hoverongaps: false,
    ...continuous(DENSITY, decades).trace,
    colorbar,
  };
}

export function regionTable({ regions }) {
  const rows = Object.entries(REGIONS).map(([key, name]) =>
    element(
      "tr",
      { "data-region": key, class: FAILURES.includes(key) && regions[key].fixes ? "bad" : "" },
      element("th", { scope: "row" }, name),
      element("td", { class: "number" }, count(regions[key].fixes)),
      element("td", { class: "number" }, percent(regions[key].share)),
    ),
  );
  return element("table", { class: "regions" }, element("tbody", {}, ...rows));
}
