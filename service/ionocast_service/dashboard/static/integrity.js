// The answer to "do the bounds hold?" for one set of statistics.

import { show } from "./charts.js";
import { byId, element, tile } from "./dom.js";
import { count, dateTime, number, percent } from "./format.js";
import { t } from "./language.js";
import { TRENDS, drawHistogram, drawTrend } from "./residuals.js";
import { drawStanford, failedFixes, regionTable } from "./stanford.js";

const SCORED_BY = {
  monitors: t`Scored at monitor stations, which never feed the grid.`,
  residuals: t`No monitors: scored by the reference stations' residuals before each update, which is optimistic.`,
  both: t`Scored partly at monitors, and partly by the reference stations' residuals before each update.`,
};

const panels = new WeakMap();

export function showIntegrity(container, integrity) {
  if (!panels.has(container)) panels.set(container, buildPanel(container));
  const panel = panels.get(container);
  const { stanford, histogram, series = [] } = integrity;
  panel.note.textContent = provenance(integrity);
  panel.tiles.replaceChildren(...figures(integrity).map(tile));
  panel.regions.replaceChildren(regionTable(stanford));
  panel.trends.hidden = !series.length;
  show(panel.stanford, (width) => drawStanford(stanford, width));
  show(panel.histogram, (width) => drawHistogram(histogram, width));
  TRENDS.forEach((trend, i) => show(panel.trends.children[i].lastChild, (width) => drawTrend(trend, series, width)));
}

function buildPanel(container) {
  const chart = () => element("div", { class: "chart" });
  const figure = (caption, ...content) => element("figure", {}, element("figcaption", {}, ...caption), ...content);
  const panel = {
    note: element("p", { class: "note" }),
    tiles: element("dl", { class: "tiles" }),
    stanford: chart(),
    regions: element("div"),
    histogram: chart(),
    trends: element("div", { class: "trends" }, ...TRENDS.map((trend) => figure([trend.title], chart()))),
  };
  const stanford = figure(
    [element("b", {}, t`Integrity plot (Stanford diagram)`), t`Each position fix should lie above the diagonal.`],
    panel.stanford,
    element("details", {}, element("summary", {}, t`Fixes in each region`), panel.regions),
  );
  const histogram = figure(
    [element("b", {}, t`Normalised residuals`), t`The tails should stay under the curve, a unit Gaussian.`],
    panel.histogram,
  );
  container.append(panel.note, panel.tiles, element("div", { class: "plots" }, stanford, histogram, panel.trends));
  return panel;
}

// An open list must not be rebuilt under the user's hand, so it changes only with the names.
export function offerStations(names) {
  const select = byId("station");
  const chosen = select.value;
  const values = ["", ...new Set(chosen ? [...names, chosen] : names)];
  if (JSON.stringify(values) === JSON.stringify([...select.options].map((option) => option.value))) return;
  select.replaceChildren(...values.map((value) => element("option", { value }, value || t`all`)));
  select.value = chosen;
}

function provenance({ scored_by, from_gps_s, to_gps_s, orbit_clock_sigma_m, orbit_clock }) {
  const bound =
    orbit_clock === "estimated"
      ? t`Protection levels use each satellite's own bound.`
      : t`Protection levels assume an orbit and clock sigma of ${orbit_clock_sigma_m} m.`;
  return [
    SCORED_BY[scored_by] ?? t`No ray has been scored in this period.`,
    from_gps_s == null ? "" : t`From ${dateTime(from_gps_s)} to ${dateTime(to_gps_s)}.`,
    t`Errors are the ionosphere's part alone.`,
    orbit_clock_sigma_m == null ? "" : bound,
  ].join(" ");
}

function figures({ rays, unbounded_rays, bounded_share, vertical_rms_tecu, slant_rms_m, normalised_rms, stanford }) {
  const failed = failedFixes(stanford);
  const tone = (known, good) => (!known ? "" : good ? "good" : "bad");
  return [
    {
      id: "bounded",
      name: t`Rays within their bound`,
      value: percent(bounded_share),
      note: t`${count(unbounded_rays)} of ${count(rays)} beyond it`,
      tone: tone(rays, bounded_share >= 0.999),
    },
    {
      id: "failed",
      name: t`Fixes beyond their level`,
      value: count(stanford.fixes ? failed : null),
      note: t`of ${count(stanford.fixes)}`,
      tone: tone(stanford.fixes, !failed),
    },
    {
      id: "rms",
      name: t`Vertical RMS error`,
      value: number(vertical_rms_tecu, 2, "TECU"),
      note: t`${number(slant_rms_m, 2, "m")} along the ray`,
    },
    { id: "normalised", name: t`RMS of error over sigma`, value: number(normalised_rms, 2), note: t`should be below 1` },
  ];
}
