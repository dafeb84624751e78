// How to connect a receiver to this service, and the rovers that are connected.

import { byId, element, say } from "./dom.js";
import { count, duration, number } from "./format.js";
import { t } from "./language.js";
import { Table, stateCell } from "./table.js";

function state({ is_served, lat_deg }) {
  if (is_served) return stateCell("good", t`served`);
  return stateCell("warn", t`not served`, lat_deg == null ? t`it has sent no GGA` : t`no corrections for its place`);
}

const COLUMNS = [
  { title: t`Address`, key: (row) => row.address, cell: (row) => [row.address] },
  { title: t`State`, key: (row) => row.is_served, cell: state },
  { title: t`Mount`, key: (row) => row.mount, cell: (row) => [row.mount] },
  { title: t`Latitude, longitude`, cell: (row) => [`${number(row.lat_deg, 2)}; ${number(row.lon_deg, 2)}`] },
  { title: t`Connected for`, numeric: true, key: (row) => row.connected_s, cell: (row) => [duration(row.connected_s)] },
];

function settings({ caster_port, needs_login }) {
  const rows = [
    [t`Host`, location.hostname],
    [t`Port`, String(caster_port)],
    [t`Mount`, "VRS"],
    [t`Password`, needs_login ? t`your key` : t`none`],
    [t`Send GGA`, t`Yes`],
  ];
  return rows.map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));
}

// Gives the function that shows the reply of /v1/receivers.
export function receiverPanel() {
  const table = new Table(byId("rovers"), COLUMNS, COLUMNS[1]);
  return (reply) => {
    const hasCaster = reply.caster_port != null;
    say(byId("connection"), ...(hasCaster ? settings(reply) : []));
    byId("connect-note").textContent = hasCaster
      ? t`Type this into the receiver's NTRIP client. For an RTK receiver choose the mount DGNSS: this is not RTK.`
      : t`This service has no caster. Set service.caster_port, and restart it.`;
    byId("rovers-note").textContent = t`Rovers connected: ${count(reply.total)}.`;
    table.show(reply.rovers);
  };
}
