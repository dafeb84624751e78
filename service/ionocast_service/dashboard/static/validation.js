// The page of `ionocast validate`, drawn from the data inside it.

import { rowsOf, show } from "./charts.js";
import { byId, element, say, tile } from "./dom.js";
import { count, dateTime, latitude, longitude, number, percent } from "./format.js";
import { gainTable } from "./gain.js";
import { t } from "./language.js";
import { drawMap } from "./map.js";
import { BLUES, continuous } from "./scales.js";
import { Table, numeric } from "./table.js";

const { figures, coastlines } = JSON.parse(byId("data").textContent);
const { outlets, least, advice, siting, scene, folds } = figures;
const { fewest_rays: FEWEST_RAYS, thin_margin: THIN_MARGIN } = figures.limits;
const OUTLETS = { grid: t`Grid`, slant: t`Slant outlet`, satellites: t`Satellites` };
const GROUPINGS = {
  station: t`Station`,
  local_time_h: t`Local time (h)`,
  elevation_deg: t`Elevation (degrees)`,
  distance_km: t`Distance from the data (km)`,
};
const VERDICTS = {
  holds: ["good", `✓ ${t`The bounds hold`}`],
  thin: ["warn", `! ${t`The margin is thin`}`],
  fails: ["bad", `✕ ${t`The bounds do not hold`}`],
  unknown: ["warn", `? ${t`Too few rays could be scored`}`],
};

const tone = ({ rays, margin }) => (rays < FEWEST_RAYS ? "note" : margin < 1 ? "bad" : margin < THIN_MARGIN ? "warn" : "good");
const note = (text) => element("p", { class: "note" }, text);

function section(title, ...content) {
  const node = element("section", {}, element("div", { class: "heading" }, element("h2", {}, title)), ...content);
  document.querySelector("main").append(node);
  return node;
}

function showVerdict() {
  const [shade, verdict] = VERDICTS[figures.verdict];
  const group = least && least.by !== "all" ? `, ${GROUPINGS[least.by]} ${least.group}` : "";
  const where = least ? t`The smallest margin is ${number(least.margin, 2)} (${OUTLETS[least.outlet] + group}).` : "";
  byId("verdict").classList.remove("live-only");
  say(byId("verdict"), element("b", { class: shade }, verdict), " ", where);
  const setting = `pipeline.bound_scale = ${advice?.bound_scale}`;
  if (advice?.is_enough) say(byId("alert-notice"), t`Set ${setting}. Run with that, the margin is ${number(advice.margin, 2)}.`);
  else if (advice) say(byId("alert-notice"), t`Even ${setting} is not enough. Look at the stations' own data.`);
  for (const [id, name] of Object.entries(OUTLETS)) {
    const [all] = outlets[id].all;
    const bounded = t`${percent(all.bounded_share)} of ${count(all.rays)} rays bounded`;
    byId("tiles").append(tile({ id, name: t`Margin: ${name}`, value: number(all.margin, 2), note: bounded, tone: tone(all) }));
  }
  byId("status").append(
    note(t`The stations were withheld in ${folds.length} groups, and each was scored against corrections made without it.`),
    note(t`The margin is the factor by which the errors could grow before 0.1 % of them pass 3.29 sigma, or one passes 5.33. Under 1.1 it is thin. Groups of under 1,000 rays do not count.`),
    note(t`Errors of the ionosphere are vertical, at L1. They include the withheld receiver's noise, and leave out a constant offset, which passes for its bias. Other days may be worse.`),
  );
}

function marginTable(outlet, grouping) {
  const table = element("table", { "data-margins": `${outlet} ${grouping}` });
  const figure = element("figure", {}, element("h3", {}, OUTLETS[outlet]), element("div", { class: "wide" }, table));
  const scored = numeric(t`Scored`, (row) => row.scored_share, (share) => percent(share, 0));
  const margin = (row) => [element("b", { class: tone(row) }, number(row.margin, 2))];
  const columns = [
    { title: GROUPINGS[grouping], cell: (row) => [row.group] },
    { ...numeric(t`Margin`, (row) => row.margin), cell: margin },
    numeric(t`Bounded`, (row) => row.bounded_share, percent),
    numeric(t`RMS (m)`, (row) => row.rms_m, (value) => number(value, 2)),
    numeric(t`Mean bound (m)`, (row) => row.mean_bound_m, (value) => number(value, 2)),
    numeric(t`Rays`, (row) => row.rays, count),
    ...(grouping === "station" && outlet !== "satellites" ? [scored] : []),
  ];
  new Table(table, columns, grouping === "station" ? columns[1] : null).show(outlets[outlet][grouping]);
  return figure;
}

function showSiting() {
  const size = { width_deg: siting.step_deg, height_deg: siting.step_deg };
  const cells = rowsOf(siting.sites).map((site) => ({ ...site, ...size, value: 100 * site.gain, text: percent(site.gain, 1) }));
  if (!cells.length) return;
  const [best] = cells;
  const place = `${latitude(Math.round(best.lat_deg))} ${longitude(Math.round(best.lon_deg))}`;
  const chart = element("div", { id: "siting", class: "chart" });
  section(
    t`Where would one more station help most?`,
    note(t`Near ${place}: the mean GIVE over land would fall by about ${percent(best.gain, 0)}. This is estimated from how GIVE grows with the distance from the rays.`),
    chart,
  );
  const scale = continuous(BLUES, Math.max(Math.ceil(best.value), 1), t`Fall of the mean GIVE (%)`);
  show(chart, (width) => drawMap({ scene, cells, scale, coastlines: coastlines.lines, selected: best }, width));
}

byId("subtitle").textContent = t`validation`;
document.title = `${t`validation`} · ionocast`;
if (scene) byId("clock").textContent = t`${dateTime(figures.from_gps_s)} to ${dateTime(figures.to_gps_s)} GPS time`;
showVerdict();
gainTable("")(figures.positions);
for (const [grouping, title] of Object.entries(GROUPINGS)) {
  const shown = Object.keys(OUTLETS).filter((outlet) => outlets[outlet][grouping] && outlets[outlet].all[0].rays);
  if (shown.length) section(title, element("div", { class: "pair" }, ...shown.map((one) => marginTable(one, grouping))));
}
showSiting();
