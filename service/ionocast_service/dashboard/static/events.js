// The event log.

import { byId, element } from "./dom.js";
import { count, counted, dateTime, sentence, words } from "./format.js";

const TONES = { alert: "warn", slant_alert: "warn", withdrawal: "warn", storm_began: "bad", station_set_aside: "bad" };

export function showEvents(events, total, period) {
  const shown = events.length < total ? `; these are the newest ${count(events.length)}` : "";
  byId("events-note").textContent = `${total ? counted(total, "event") : "None"} in ${period}${shown}.`;
  const items = events.map(({ gps_s, kind, message }) =>
    element(
      "li",
      { "data-kind": kind },
      element("time", { class: "note" }, dateTime(gps_s)),
      element("b", { class: TONES[kind] ?? "" }, sentence(words(kind))),
      element("p", {}, message),
    ),
  );
  byId("events").replaceChildren(...items);
}
