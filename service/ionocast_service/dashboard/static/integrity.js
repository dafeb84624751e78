// The answer to "do the bounds hold?" for one set of statistics.

import { show } from "./charts.js";
import { byId, element, tile } from "./dom.js";
import { count, counted, dateTime, number, percent } from "./format.js";
import { TRENDS, drawHistogram, drawTrend } from "./residuals.js";
import { drawStanford, failedFixes, regionTable } from "./stanford.js";

const SCORED_BY = {
  monitors: "Scored at monitor stations, which never feed the grid.",
  residuals: "No monitors: scored by the reference stations' residuals before each update, which is optimistic.",
  both: "Scored partly at monitors, and partly by the reference stations' residuals before each update.",
};

export function showIntegrity(container, integrity) {
  const charts = [];
  const figure = (caption, draw) => {
    const chart = element("div", { class: "chart" });
    charts.push([chart, draw]);
    return element("figure", {}, element("figcaption", {}, ...caption), chart);
  };
  const { stanford, histogram, series = [] } = integrity;
  const trends = TRENDS.map((trend) => figure([trend.title], (width) => drawTrend(trend, series, width)));
  const plots = [
    figure(
      [element("b", {}, "Integrity plot (Stanford diagram)"), "Each position fix should lie above the diagonal."],
      (width) => drawStanford(stanford, width),
    ),
    figure(
      [element("b", {}, "Normalised residuals"), "The tails should stay under the curve, a unit Gaussian."],
      (width) => drawHistogram(histogram, width),
    ),
  ];
  if (series.length) plots.push(element("div", { class: "trends" }, ...trends));
  const details = container.querySelector("details");
  const focused = details?.contains(document.activeElement);
  plots[0].append(regionTable(stanford, details?.open));
  // Keeping its height until the charts are drawn stops the page from jumping
  container.style.minHeight = `${container.offsetHeight}px`;
  container.replaceChildren(
    element("p", { class: "note" }, provenance(integrity)),
    element("dl", { class: "tiles" }, ...figures(integrity).map(tile)),
    element("div", { class: "plots" }, ...plots),
  );
  for (const [chart, draw] of charts) show(chart, draw);
  container.style.minHeight = "";
  if (focused) container.querySelector("summary").focus({ preventScroll: true });
}

// An open list must not be rebuilt under the user's hand, so it changes only with the names.
export function offerStations(names) {
  const select = byId("station");
  const chosen = select.value;
  const values = ["", ...new Set(chosen ? [...names, chosen] : names)];
  if (JSON.stringify(values) === JSON.stringify([...select.options].map((option) => option.value))) return;
  select.replaceChildren(...values.map((value) => element("option", { value }, value || "all")));
  select.value = chosen;
}

function provenance({ scored_by, from_gps_s, to_gps_s, orbit_clock_sigma_m }) {
  return [
    SCORED_BY[scored_by] ?? "No ray has been scored in this period.",
    from_gps_s == null ? "" : `From ${dateTime(from_gps_s)} to ${dateTime(to_gps_s)}.`,
    "Errors are the ionosphere's part alone.",
    orbit_clock_sigma_m == null ? "" : `Protection levels assume an orbit and clock sigma of ${orbit_clock_sigma_m} m.`,
  ].join(" ");
}

function figures({ rays, unbounded_rays, bounded_share, vertical_rms_tecu, slant_rms_m, normalised_rms, stanford }) {
  const failed = failedFixes(stanford);
  const tone = (known, good) => (!known ? "" : good ? "good" : "bad");
  return [
    {
      id: "bounded",
      name: "Rays within their bound",
      value: percent(bounded_share),
      note: `${count(unbounded_rays)} of ${count(rays)} beyond it`,
      tone: tone(rays, bounded_share >= 0.999),
    },
    {
      id: "failed",
      name: "Fixes beyond their level",
      value: count(stanford.fixes ? failed : null),
      note: `of ${counted(stanford.fixes, "fix", "fixes")}`,
      tone: tone(stanford.fixes, !failed),
    },
    {
      id: "rms",
      name: "Vertical RMS error",
      value: number(vertical_rms_tecu, 2, "TECU"),
      note: `${number(slant_rms_m, 2, "m")} along the ray`,
    },
    { id: "normalised", name: "RMS of error over sigma", value: number(normalised_rms, 2), note: "should be below 1" },
  ];
}
