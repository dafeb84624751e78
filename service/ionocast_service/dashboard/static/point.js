// One grid point: its values, its history and the terms of its GIVE.

import { plot, rem, show, timeAxis } from "./charts.js";
import { byId, say } from "./dom.js";
import { latitude, longitude, number, sentence, toDate, words } from "./format.js";

const TERM_NAMES = {
  floor: "Floor",
  filter: "Model uncertainty",
  residual: "Misfit of nearby rays",
  shell: "Thin-shell error",
  undersampling: "Gaps in the data",
  change: "Change in time",
  irregularity: "Irregularity",
  threat: "Disturbances seen",
};

export function showPoint(point, scene, series) {
  byId("point").hidden = !point;
  byId("point-hint").hidden = Boolean(point);
  if (!point) return;
  byId("point-title").textContent = `Grid point ${latitude(point.lat_deg)} ${longitude(point.lon_deg)}`;
  const values = `vTEC ${number(point.vtec_tecu, 1, "TECU")}, GIVE ${number(point.give_m, 1, "m")}`;
  const raised = point.raised ? ", raised by an alert beyond the terms below" : "";
  say(byId("point-values"), point.status === "ok" ? values + raised : sentence(words(point.status)));
  const terms = Object.entries(scene.give_terms_m)
    .map(([key, column]) => ({ name: TERM_NAMES[key] ?? sentence(words(key)), size: column[point.index] }))
    .filter((term) => term.size != null);
  show(byId("point-series"), (width) => drawSeries(series, scene.gps_s, width));
  show(byId("point-terms"), (width) => (terms.length ? drawTerms(terms, width) : "It has no bound."));
}

function drawSeries(series, shownGpsS, width) {
  // Each value holds until the next or its time-out, so an outage shows as a gap
  const steps = series
    .map((value, i) => ({
      ...value,
      until: Math.min(series[i + 1]?.gps_s ?? value.gps_s + 300, value.valid_until_gps_s),
    }))
    .filter((value) => value.delay_m != null);
  if (!steps.length) return "It has not been usable in this period.";
  const span = { x1: (value) => toDate(value.gps_s), x2: (value) => toDate(value.until) };
  const band = {
    y1: (value) => Math.max(value.delay_m - value.give_m, 0),
    y2: (value) => value.delay_m + value.give_m,
  };
  return plot({
    width,
    height: rem(8),
    marginBottom: rem(1.7),
    x: timeAxis(series[0].gps_s, series.at(-1).gps_s + 300, width),
    y: { grid: true, zero: true, ticks: 3, label: null },
    marks: [
      Plot.rect(steps, { ...span, ...band, fill: "var(--accent)", fillOpacity: 0.2, shapeRendering: "crispEdges" }),
      Plot.ruleY(steps, { ...span, y: "delay_m", stroke: "var(--accent)", strokeWidth: 2 }),
      Plot.ruleX([toDate(shownGpsS)], { strokeDasharray: "2 3", clip: true }),
    ],
  });
}

function drawTerms(terms, width) {
  return plot({
    width,
    height: rem(1.25 * terms.length + 0.4),
    marginTop: rem(0.4),
    marginBottom: 0,
    marginLeft: rem(9.5),
    marginRight: rem(3),
    x: { axis: null },
    y: { label: null, tickSize: 0 },
    marks: [
      Plot.barX(terms, { x: "size", y: "name", fill: "var(--accent)", sort: { y: "-x" } }),
      Plot.text(terms, { x: "size", y: "name", text: (term) => number(term.size, 2), textAnchor: "start", dx: 4 }),
    ],
  });
}
