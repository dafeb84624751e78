// Beside the map: the grid in brief, or one point with its values, its history and the terms of its GIVE.

import { axis, colour, line, rem, show, timeAxis } from "./charts.js";
import { byId, say, tile } from "./dom.js";
import { dateTime, latitude, longitude, number, sentence, stateName, words } from "./format.js";
import { t } from "./language.js";
import { pluck } from "./lists.js";

const TERM_NAMES = {
  floor: t`Floor`,
  filter: t`Model uncertainty`,
  bias: t`Code biases`,
  residual: t`Misfit of nearby rays`,
  shell: t`Thin-shell error`,
  undersampling: t`Gaps in the data`,
  change: t`Change in time`,
  irregularity: t`Irregularity`,
  offset: t`Offset left to the clock`,
  threat: t`Disturbances seen`,
};

// The whole grid, while no point is chosen.
export function showOverview(scene) {
  const known = (column) => (scene?.points[column] ?? []).filter((value) => value != null).toSorted((a, b) => a - b);
  const [bounds, contents] = [known("give_m"), known("vtec_tecu")];
  const span = (values, decimals, unit) => t`from ${number(values[0], decimals)} to ${number(values.at(-1), decimals, unit)}`;
  const median = (id, name, values, decimals, unit) =>
    tile({ id, name, value: number(values[values.length >> 1], decimals, unit), note: span(values, decimals, unit) });
  if (!bounds.length) return say(byId("overview"));
  say(byId("overview"), median("give", t`Median GIVE`, bounds, 1, "m"), median("vtec", t`Median vTEC`, contents, 0, "TECU"));
}

export function showPoint(point, scene, series) {
  byId("point").hidden = !point;
  byId("point-hint").hidden = Boolean(point);
  if (!point) return;
  byId("point-title").textContent = t`Grid point ${latitude(point.lat_deg)} ${longitude(point.lon_deg)}`;
  const values = `vTEC ${number(point.vtec_tecu, 1, "TECU")}, GIVE ${number(point.give_m, 1, "m")}`;
  const raised = point.raised ? `, ${t`raised by an alert beyond the terms below`}` : "";
  say(byId("point-values"), point.status === "ok" ? values + raised : sentence(stateName(point.status)));
  const terms = Object.entries(scene.give_terms_m)
    .map(([key, column]) => ({ name: TERM_NAMES[key] ?? sentence(words(key)), size: column[point.index] }))
    .filter((term) => term.size != null);
  show(byId("point-series"), (width) => drawSeries(series, scene.gps_s, width));
  show(byId("point-terms"), () => (terms.length ? drawTerms(terms) : t`It has no bound.`));
}

function drawSeries(series, shownGpsS, width) {
  // Each value holds until the next or its time-out, so an outage shows as a gap
  const steps = series
    .map((value, i) => ({
      ...value,
      until: Math.min(series[i + 1]?.gps_s ?? value.gps_s + 300, value.valid_until_gps_s),
    }))
    .filter((value) => value.delay_m != null);
  if (!steps.length) return t`It has not been usable in this period.`;
  const boxes = steps.map(({ gps_s, until, delay_m, give_m }) => ({
    from: dateTime(gps_s),
    to: dateTime(until),
    delay: delay_m,
    low: Math.max(delay_m - give_m, 0),
    high: delay_m + give_m,
  }));
  const band = line(
    boxes.flatMap(({ from, to }) => [from, to, to, from, null]),
    boxes.flatMap(({ low, high }) => [low, low, high, high, null]),
    colour("accent"),
    { width: 0, fill: "toself", fillcolor: colour("accent"), opacity: 0.22 },
  );
  const delay = line(
    boxes.flatMap(({ from, to }) => [from, to, null]),
    boxes.flatMap(({ delay }) => [delay, delay, null]),
    colour("accent"),
    { width: 2, hoverinfo: "x+y" },
  );
  const top = 1.05 * Math.max(...pluck(boxes, "high"));
  const shown = line([shownGpsS, shownGpsS].map(dateTime), [0, top], colour("ink"), { width: 1, dash: "dot" });
  const xaxis = timeAxis(series[0].gps_s, series.at(-1).gps_s + 300, width);
  const yaxis = axis("", { range: [0, top], nticks: 4, hoverformat: ".2f" });
  return { data: [band, delay, shown], layout: { height: rem(9), xaxis, yaxis } };
}

function drawTerms(terms) {
  const rising = terms.toSorted((a, b) => a.size - b.size);
  const bars = {
    type: "bar",
    orientation: "h",
    x: pluck(rising, "size"),
    y: pluck(rising, "name"),
    text: rising.map((term) => number(term.size, 2)),
    textposition: "outside",
    constraintext: "none",
    cliponaxis: false,
    hoverinfo: "skip",
    marker: { color: colour("accent") },
  };
  const layout = {
    height: rem(1.35 * terms.length + 0.5),
    margin: { b: 0, l: rem(11.5), r: rem(3) },
    xaxis: axis("", { visible: false, range: [0, rising.at(-1).size] }),
    yaxis: axis("", { dtick: 1, showgrid: false }),
  };
  return { data: [bars], layout };
}
