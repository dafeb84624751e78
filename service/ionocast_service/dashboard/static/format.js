// Numbers, times and places as text.

import { language, t } from "./language.js";

const GPS_EPOCH_UNIX_S = 315964800;
const MISSING = "–";
export const DECIMAL_MARK = language === "en" ? "." : ",";
const STATES = {
  ok: t`ok`,
  starting: t`starting`,
  silent: t`silent`,
  set_aside: t`set aside`,
  unknown: t`unknown`,
  not_monitored: t`not monitored`,
  do_not_use: t`do not use`,
};

// A date whose UTC fields read as GPS time.
const toDate = (gpsS) => new Date((gpsS + GPS_EPOCH_UNIX_S) * 1000);
export const dateTime = (gpsS) => toDate(gpsS).toISOString().slice(0, 19).replace("T", " ");
export const count = (value) => value?.toLocaleString(language) ?? MISSING;
export const words = (name) => name.replaceAll("_", " ");
export const stateName = (state) => STATES[state] ?? words(state);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function number(value, decimals, unit = "") {
  return value == null ? MISSING : `${value.toFixed(decimals).replace(".", DECIMAL_MARK)} ${unit}`.trim();
}

// Rounding never hides a failure: only all is 100 %, and only none is 0 %.
export function percent(share, decimals = 2) {
  if (share == null) return MISSING;
  const step = 10 ** -decimals;
  if (share > 0 && 100 * share < step) return `< ${number(step, decimals, "%")}`;
  return number(share < 1 ? Math.min(100 * share, 100 - step) : 100, decimals, "%");
}

export function duration(seconds) {
  if (seconds == null) return MISSING;
  if (seconds < 1000) return number(Math.max(seconds, 0), 0, "s");
  return seconds < 7200 ? number(seconds / 60, 0, "min") : number(seconds / 3600, 1, "h");
}

export const wrapDeg = (lonDeg) => ((((lonDeg + 180) % 360) + 360) % 360) - 180;
export const latitude = (latDeg) => `${Math.abs(latDeg)}°${latDeg < 0 ? "S" : latDeg > 0 ? "N" : ""}`;

export function longitude(lonDeg) {
  const wrapped = wrapDeg(lonDeg);
  return `${Math.abs(wrapped)}°${wrapped % 180 === 0 ? "" : wrapped < 0 ? t`W` : t`E`}`;
}
