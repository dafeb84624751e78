// The map's layers.

import { count, number, percent } from "./format.js";
import { t } from "./language.js";
import { BLUES, BROWNS, PURPLES, continuous, stepped } from "./scales.js";

const SHARES = ["#fdf0d5", "#cfe0f0", "#a3c9e6", "#74b2dc", "#438fc7", "#1f66a8"];

function share({ area_share, epochs, whole_run }, key) {
  const part = percent(area_share[key], 0);
  if (whole_run) return t`${part} of the grid's area, on average over the whole run.`;
  return epochs > 1 ? t`${part} of the grid's area, on average over ${count(epochs)} moments.` : t`${part} of the grid's area.`;
}

function availabilityNote(key, limitM, availability) {
  const meaning = t`Where a GPS receiver's protection levels are within ${limitM} m in height and 40 m horizontally. These limits are aviation's, but this service is not for flying.`;
  if (!availability?.epochs) return `${meaning} ${t`It cannot be worked out without a grid and GPS orbits for that time.`}`;
  const satellites =
    availability.orbit_clock === "estimated"
      ? t`It counts the satellites that have a correction, each with its own bound.`
      : t`With no broadcast orbits to correct, it assumes an orbit and clock sigma of ${availability.orbit_clock_sigma_m} m.`;
  return `${share(availability, key)} ${meaning} ${satellites}`;
}

function approach(key, label, limitM) {
  return {
    label,
    title: t`${label} availability`,
    approach: true,
    value: (cell) => 100 * cell[key],
    text: (cell) => percent(cell[key], 0),
    scale: (_, { epochs }) =>
      epochs === 1
        ? stepped([SHARES[0], SHARES[3]], [50], label, [t`not available`, t`available`])
        : stepped(SHARES, [50, 75, 90, 95, 99], t`${label}, % of the time`),
    note: (availability) => availabilityNote(key, limitM, availability),
  };
}

export const LAYERS = {
  apv_1: approach("apv_1", "APV-I", 50),
  lpv_200: approach("lpv_200", "LPV-200", 35),
  vtec: {
    label: "vTEC",
    title: t`Vertical electron content (vTEC)`,
    value: (point) => point.vtec_tecu,
    text: (point) => number(point.vtec_tecu, 1, "TECU"),
    scale: (highest) => continuous(BLUES, 20 * Math.ceil(highest / 20 || 1), "vTEC (TECU)"),
    note: () => t`The correction that receivers apply. One TECU delays the L1 signal by 0.16 m.`,
  },
  give: {
    label: "GIVE",
    title: t`Error bound (GIVE)`,
    value: (point) => point.give_m,
    text: (point) => number(point.give_m, 1, "m"),
    scale: () => stepped(BROWNS, [0.9, 1.5, 2.1, 3, 4.5, 6, 15, 45], "GIVE (m)"),
    note: () =>
      t`The grid ionospheric vertical error: the correction is within this 99.9 % of the time. Lower is better.`,
  },
  roti: {
    label: "ROTI",
    title: t`Irregularity (ROTI)`,
    value: (point) => point.roti_tecu_min,
    text: (point) => number(point.roti_tecu_min, 2, "TECU/min"),
    scale: () => stepped(PURPLES, [0.1, 0.25, 0.5, 1, 2], "ROTI (TECU/min)"),
    note: () =>
      t`The rate-of-TEC index of nearby rays. High values mark irregularities too small for the grid to follow.`,
  },
};
