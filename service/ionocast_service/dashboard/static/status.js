// The status line and the banners: whether the page can be believed, and whether the service is healthy.

import { byId, element, say, tile } from "./dom.js";
import { count, dateTime, duration, number, percent } from "./format.js";
import { t, told } from "./language.js";

const GRID_TIMEOUT_S = 600;
const VERDICTS = {
  ok: ["good", `✓ ${t`Healthy`}`],
  warning: ["warn", `! ${t`Needs attention`}`],
  critical: ["bad", `✕ ${t`No corrections`}`],
};
const SOURCES = {
  simulated: [t`Simulated data.`, t`Nothing here describes the real ionosphere.`],
  replayed: [t`Replayed data.`, t`These are recordings, not the present ionosphere.`],
};

// `problem` is what keeps the page from hearing the service, and `withdrawn` why the service has withdrawn its grid.
export function showStatus({ status, nowGpsS, problem, withdrawn, silentS, alert, monitors }) {
  const ageS = status?.grid_gps_s == null ? null : nowGpsS - status.grid_gps_s;
  const stale = staleMessage(problem, withdrawn, silentS, ageS);
  document.body.classList.toggle("stale", stale.length > 0);
  say(byId("stale-banner"), ...headed(stale));
  say(byId("source-banner"), ...headed(SOURCES[status?.source] ?? []));
  const [tone, verdict] = problem
    ? ["bad", `? ${t`Unknown`}`]
    : stale.length
      ? VERDICTS.critical
      : (VERDICTS[status?.health] ?? ["", t`Connecting…`]);
  const reasons =
    problem || status?.problems.map(told).join(" ") || (status && !stale.length ? t`Corrections are being published.` : "");
  say(byId("verdict"), element("b", { class: tone }, verdict), " ", reasons);
  showAlert(alert, status);
  document.title = `${verdict} · ionocast`;
  if (!status) return;
  byId("clock").textContent = t`${dateTime(nowGpsS)} GPS time`;
  say(byId("tiles"), ...[...gainTile(monitors), ...tiles(status, ageS)].map(tile));
}

const headed = ([heading, rest]) => (heading ? [element("b", {}, heading), " ", rest] : []);

// An alert is open until the next grid takes its place.
function showAlert(alert, status) {
  const notice = byId("alert-notice");
  if (!alert) return say(notice);
  const [time, isOpen] = [dateTime(alert.alert_gps_s), alert.sequence >= status.sequence];
  notice.classList.toggle("closed", !isOpen);
  say(notice, ...headed([isOpen ? t`Alert at ${time}.` : t`Alert at ${time}, now closed.`, `${told(alert.reason)}.`]));
}

// Of the monitor that is served worst.
function gainTile(monitors) {
  const scored = monitors.filter((row) => row.horizontal_95_m != null);
  return scored
    .toSorted((a, b) => b.horizontal_95_m - a.horizontal_95_m)
    .slice(0, 1)
    .map((row) => ({
      id: "position",
      name: t`Horizontal error, 95 %`,
      value: number(row.horizontal_95_m, 2, "m"),
      note: t`at ${row.station}; ${number(row.plain_horizontal_95_m, 2, "m")} without corrections`,
    }));
}

function staleMessage(problem, withdrawn, silentS, ageS) {
  if (problem)
    return [
      t`Connection lost: this page is stale.`,
      silentS == null ? "" : t`Last heard ${duration(silentS)} ago. Retrying.`,
    ];
  if (ageS > GRID_TIMEOUT_S) return [t`Stale data.`, t`The last grid has timed out, and receivers get no corrections.`];
  return withdrawn ? [t`Stale data.`, told(withdrawn)] : [];
}

function tiles(status, ageS) {
  const { points, monitored_points: monitored, stations, stations_up: up, storm, open_alerts: alerts } = status;
  return [
    {
      id: "age",
      name: t`Age of the grid`,
      value: duration(ageS),
      note: status.sequence ? t`number ${status.sequence}; renewed every 300 s` : t`none yet`,
    },
    {
      id: "stations",
      name: t`Stations up`,
      value: t`${up} of ${stations}`,
      note: up < stations ? t`see the table below` : "",
      tone: up < stations ? "warn" : "",
    },
    {
      id: "monitored",
      name: t`Grid points monitored`,
      value: percent(points ? monitored / points : null, 0),
      note: t`${count(monitored)} of ${count(points)}`,
    },
    {
      id: "storm",
      name: t`Storm`,
      value: storm == null ? t`Unknown` : storm ? t`Yes` : t`No`,
      note: storm ? t`bounds are widened` : "",
      tone: storm ? "warn" : "",
    },
    {
      id: "alerts",
      name: t`Open alerts`,
      value: count(alerts),
      note: t`until the next grid`,
      tone: alerts ? "warn" : "",
    },
  ];
}
