// The status line and the banners: whether the page can be believed, and whether the service is healthy.

import { byId, element, say, tile } from "./dom.js";
import { count, dateTime, duration, percent } from "./format.js";

const GRID_TIMEOUT_S = 600;
const VERDICTS = {
  ok: ["good", "✓ Healthy"],
  warning: ["warn", "! Needs attention"],
  critical: ["bad", "✕ No corrections"],
};
const SOURCES = {
  simulated: ["Simulated data.", " Nothing here describes the real ionosphere."],
  replayed: ["Replayed data.", " These are recordings, not the present ionosphere."],
};

// `problem` is what keeps the page from hearing the service, and `withdrawn` why the service has withdrawn its grid.
export function showStatus({ status, nowGpsS, problem, withdrawn, silentS, alert }) {
  const ageS = status?.grid_gps_s == null ? null : nowGpsS - status.grid_gps_s;
  const stale = staleMessage(problem, withdrawn, silentS, ageS);
  document.body.classList.toggle("stale", stale.length > 0);
  say(byId("stale-banner"), ...headed(stale));
  say(byId("source-banner"), ...headed(SOURCES[status?.source] ?? []));
  const [tone, verdict] = problem
    ? ["bad", "? Unknown"]
    : stale.length
      ? VERDICTS.critical
      : (VERDICTS[status?.health] ?? ["", "Connecting…"]);
  const reasons =
    problem || status?.problems.join(" ") || (status && !stale.length ? "Corrections are being published." : "");
  say(byId("verdict"), element("b", { class: tone }, verdict), " ", reasons);
  say(byId("alert-notice"), ...headed(alert ? [`Alert at ${dateTime(alert.alert_gps_s)}.`, ` ${alert.reason}.`] : []));
  document.title = `${verdict} · ionocast`;
  if (!status) return;
  byId("clock").textContent = `${dateTime(nowGpsS)} GPS time`;
  say(byId("tiles"), ...tiles(status, ageS).map(tile));
}

const headed = ([heading, rest]) => (heading ? [element("b", {}, heading), rest] : []);

function staleMessage(problem, withdrawn, silentS, ageS) {
  if (problem)
    return [
      "Connection lost: this page is stale.",
      silentS == null ? "" : ` Last heard ${duration(silentS)} ago. Retrying.`,
    ];
  if (ageS > GRID_TIMEOUT_S) return ["Stale data.", " The last grid has timed out, and receivers get no corrections."];
  return withdrawn ? ["Stale data.", ` ${withdrawn}`] : [];
}

function tiles(status, ageS) {
  const { points, monitored_points: monitored, stations, stations_up: up, storm, open_alerts: alerts } = status;
  return [
    {
      id: "age",
      name: "Age of the grid",
      value: duration(ageS),
      note: status.sequence ? `number ${status.sequence}; renewed every 300 s` : "none yet",
    },
    {
      id: "stations",
      name: "Stations up",
      value: `${up} of ${stations}`,
      note: up < stations ? "see the table below" : "",
      tone: up < stations ? "warn" : "",
    },
    {
      id: "monitored",
      name: "Grid points monitored",
      value: percent(points ? monitored / points : null, 0),
      note: `${count(monitored)} of ${count(points)}`,
    },
    {
      id: "storm",
      name: "Storm",
      value: storm == null ? "Unknown" : storm ? "Yes" : "No",
      note: storm ? "bounds are widened" : "",
      tone: storm ? "warn" : "",
    },
    {
      id: "alerts",
      name: "Open alerts",
      value: count(alerts),
      note: "until the next grid",
      tone: alerts ? "warn" : "",
    },
  ];
}
