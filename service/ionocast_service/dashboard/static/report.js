// The page of a finished run, drawn from the data inside it.

import { byId, tile } from "./dom.js";
import { showEvents } from "./events.js";
import { count, dateTime, percent } from "./format.js";
import { gainTable } from "./gain.js";
import { offerStations, showIntegrity } from "./integrity.js";
import { t } from "./language.js";
import { sum } from "./lists.js";
import { MapPanel } from "./map_panel.js";
import { stationTable } from "./stations.js";

const { title, report, plots, coastlines } = JSON.parse(byId("data").textContent);
const { scenes } = plots;
const { integrity, availability } = report;

function seriesOf({ lat_deg, lon_deg }) {
  return scenes.map(({ gps_s, points }, i) => {
    const at = points.lat_deg.findIndex((lat, j) => lat === lat_deg && points.lon_deg[j] === lon_deg);
    const delay_m = points.vtec_tecu[at] == null ? null : points.vtec_tecu[at] * 0.162372;
    return { gps_s, valid_until_gps_s: scenes[i + 1]?.gps_s ?? gps_s + 300, delay_m, give_m: points.give_m[at] };
  });
}

function showChosenIntegrity() {
  const name = byId("station").value;
  const chosen = name ? plots.integrity_by_station[name] : integrity;
  const { orbit_clock_sigma_m, orbit_clock } = availability;
  showIntegrity(byId("integrity-body"), { ...chosen, orbit_clock_sigma_m, orbit_clock });
}

document.title = `${title} · ionocast`;
byId("subtitle").textContent = t`report of ${title}`;
byId("clock").textContent = report.updates
  ? t`${dateTime(integrity.from_gps_s)} to ${dateTime(integrity.to_gps_s)} GPS time`
  : "";
const tiles = [
  {
    id: "updates",
    name: t`Grids`,
    value: count(report.updates),
    note: scenes.length < report.updates ? t`the map shows ${scenes.length} of them` : "",
  },
  { id: "stations", name: t`Stations`, value: count(report.stations.length) },
  { id: "monitored", name: t`Grid points monitored`, value: percent(report.monitored_share, 0), note: t`over the run` },
  { id: "storms", name: t`Storms`, value: count(report.event_counts.storm_began ?? 0) },
  { id: "alerts", name: t`Alerts`, value: count(report.alerts) },
];
byId("tiles").append(...tiles.map(tile));

const archive = {
  scene(gpsS) {
    if (!scenes.length) throw new Error(t`The run made no grid.`);
    return scenes.find((scene) => scene.gps_s === gpsS) ?? scenes.at(-1);
  },
  availability: () => ({ ...availability, cells: plots.availability_cells, whole_run: true }),
  series: seriesOf,
};
const map = new MapPanel(archive, coastlines);
map.setTimes(scenes.map((scene) => scene.gps_s));
map.refresh();

offerStations(integrity.stations);
byId("station").addEventListener("change", showChosenIntegrity);
showChosenIntegrity();
stationTable(t`Figures are of the last grid, and slips of the whole run.`)(report.stations);
gainTable(t`Over the whole run.`)(report.positions ?? []);
showEvents(report.events, sum(Object.values(report.event_counts)), t`In the run:`);
