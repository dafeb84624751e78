// The event log.

import { byId, element } from "./dom.js";
import { count, dateTime, sentence, words } from "./format.js";
import { t, told } from "./language.js";
import { showMore } from "./table.js";

const KINDS = {
  alert: [t`Alert`, "warn"],
  slant_alert: [t`Slant alert`, "warn"],
  satellite_alert: [t`Satellite alert`, "warn"],
  withdrawal: [t`Withdrawal`, "warn"],
  storm_began: [t`Storm began`, "bad"],
  storm_ended: [t`Storm ended`],
  irregularity_began: [t`Irregularity began`],
  irregularity_ended: [t`Irregularity ended`],
  station_set_aside: [t`Station set aside`, "bad"],
  station_taken_back: [t`Station taken back`],
  station_bias_jump: [t`Bias jump`],
  satellite_bias_step: [t`Bias jump`],
  marker_agrees: [t`Marker agrees`],
  marker_disagrees: [t`Marker disagrees`, "warn"],
  marker_missing: [t`Marker missing`],
  restriction_began: [t`Set aside by an operator`, "warn"],
  restriction_ended: [t`Back in use`],
};

let shown = [];
const cut = showMore(byId("events"), draw);

export function showEvents(events, total, period) {
  const newest = events.length < total ? t`These are the newest ${count(events.length)}.` : "";
  byId("events-note").textContent = `${period} ${count(total)}. ${newest}`;
  shown = events;
  draw();
}

function draw() {
  const items = cut(shown).map(({ gps_s, kind, message }) => {
    const [name, tone = ""] = KINDS[kind] ?? [sentence(words(kind))];
    const time = element("time", { class: "note" }, dateTime(gps_s));
    return element("li", { "data-kind": kind }, time, element("b", { class: tone }, name), element("p", {}, told(message)));
  });
  byId("events").replaceChildren(...items);
}
