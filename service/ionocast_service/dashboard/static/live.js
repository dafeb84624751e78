// The live page. The stream says when something has changed; a poll notices what it cannot, such as a dead worker.

import { Actions } from "./actions.js";
import { get, subscribe } from "./api.js";
import { byId, fillChoices, say } from "./dom.js";
import { showEvents } from "./events.js";
import { gainTable } from "./gain.js";
import { offerStations, showIntegrity } from "./integrity.js";
import { t } from "./language.js";
import { range } from "./lists.js";
import { MapPanel } from "./map_panel.js";
import { receiverPanel } from "./receivers.js";
import { satelliteTable } from "./satellites.js";
import { stationTable } from "./stations.js";
import { showStatus } from "./status.js";

const UPDATE_S = 300;
const POLL_MS = 5000;
const WINDOWS = [
  ["1h", t`1 hour`],
  ["24h", t`24 hours`],
  ["7d", t`7 days`],
];

const heard = { status: null, atMs: null, alert: null, streamLost: false, problem: "", withdrawn: "", monitors: [] };
const drawn = { grid: null, integrity: null };
let chosenWindow = "1h";
let refreshing = false;
let outdated = false;

// A past grid is shown as it ended, with all its alerts.
const endOf = (gpsS) => (gpsS === null ? null : gpsS + UPDATE_S - 1);
const archive = {
  scene(gpsS) {
    if (gpsS === null && !hasGrid()) throw new Error(t`No grid is in force.`);
    return get("v1/scene", { at: endOf(gpsS) });
  },
  availability: (gpsS, window) => get("v1/availability", { at: endOf(gpsS), window }),
  series: async ({ lat_deg, lon_deg }, gpsS) =>
    (await get("v1/series", { lat_deg, lon_deg, to: seriesEnd(gpsS) })).values,
};
const map = new MapPanel(archive, await get("static/coastlines.json"));
const actions = new Actions(refresh);
const showStations = stationTable(t`Figures are of the last five minutes.`, (row) => actions.cell("station", row.name));
const showSatellites = satelliteTable((row) => actions.cell("satellite", row.satellite));
const showGain = gainTable(t`Over the last hour.`);
const showReceivers = receiverPanel();

function hasGrid() {
  return heard.status?.grid_age_s != null && heard.status.grid_age_s <= 2 * UPDATE_S;
}

function seriesEnd(gpsS) {
  return gpsS === null ? null : Math.min(gpsS + 3600, heard.status.now_gps_s);
}

function showState() {
  const { status, atMs, withdrawn, monitors } = heard;
  const problem = heard.problem || (heard.streamLost ? t`The live connection to the service is broken.` : "");
  const silentS = atMs === null ? null : (performance.now() - atMs) / 1000;
  // At real time even in a fast replay, whose clock drops to that whenever its feed waits
  const nowGpsS = status && status.now_gps_s + silentS;
  const recent = heard.alert && status && Math.abs(nowGpsS - heard.alert.alert_gps_s) < 6 * UPDATE_S;
  showStatus({ status, nowGpsS, problem, withdrawn, silentS, monitors, alert: recent ? heard.alert : null });
}

async function refresh() {
  outdated = true;
  if (refreshing) return;
  refreshing = true;
  while (outdated) {
    outdated = false;
    try {
      const [status, { stations }] = await Promise.all([get("v1/status"), get("v1/stations")]);
      Object.assign(heard, { status, atMs: performance.now(), problem: "" });
      showState();
      actions.show(status.restrictions);
      showStations(stations);
      await Promise.all([refreshGrid(status), refreshIntegrity(status), refreshSatellites(), refreshReceivers()]);
    } catch (error) {
      heard.problem = error.message;
      drawn.grid = drawn.integrity = null;
      showState();
    }
  }
  refreshing = false;
}

async function refreshGrid(status) {
  const grid = [status.sequence, status.open_alerts, hasGrid(), status.restrictions.map((one) => one.id)].join();
  if (grid === drawn.grid && !(hasGrid() && map.lacksLatest)) return;
  drawn.grid = grid;
  const first = Math.ceil(status.history_from_gps_s / UPDATE_S) * UPDATE_S;
  map.setTimes(
    status.sequence ? [...range(first, status.grid_gps_s + (hasGrid() ? 0 : 1), UPDATE_S), status.now_gps_s] : [],
  );
  const [{ events, total }, { monitors }] = await Promise.all([get("v1/events"), get("v1/positions"), map.refresh()]);
  showEvents(events, total, t`In the last 24 hours:`);
  showGain((heard.monitors = monitors));
}

async function refreshSatellites() {
  showSatellites(await get("v1/sky"));
}

async function refreshReceivers() {
  showReceivers(await get("v1/receivers"));
}

async function refreshIntegrity(status) {
  const query = { window: chosenWindow, station: byId("station").value };
  const wanted = JSON.stringify([status.sequence, hasGrid() || Math.floor(status.now_gps_s / UPDATE_S), query]);
  if (wanted === drawn.integrity) return;
  try {
    const integrity = await get("v1/integrity", query);
    say(byId("integrity-problem"));
    offerStations(integrity.stations);
    showIntegrity(byId("integrity-body"), integrity);
    drawn.integrity = wanted;
  } catch (error) {
    say(byId("integrity-problem"), `${t`The statistics below are out of date.`} ${error.message}`);
    drawn.integrity = null;
  }
}

fillChoices(byId("windows"), WINDOWS, (chosen) => {
  chosenWindow = chosen;
  refresh();
});
byId("station").addEventListener("change", refresh);
subscribe({
  onMessage(message) {
    heard.streamLost = false;
    if (message.type === "unavailable") heard.withdrawn = message.reason === "no_grid_yet" ? "" : message.detail;
    if (message.igps || message.usable) heard.withdrawn = "";
    if (message.type === "alert") heard.alert = message;
    if (message.type === "heartbeat") return;
    drawn.grid = null; // the poll may have heard of this grid before the replica could serve it
    refresh();
  },
  onClose() {
    heard.streamLost = true;
    showState();
  },
});
setInterval(refresh, POLL_MS);
setInterval(showState, 1000);
refresh();
