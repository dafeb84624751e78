// The map's layers.

import { count, number, percent } from "./format.js";
import { BLUES, BROWNS, PURPLES, continuous, stepped } from "./scales.js";

const SHARES = ["#fdf0d5", "#cfe0f0", "#a3c9e6", "#74b2dc", "#438fc7", "#1f66a8"];

function period({ epochs, whole_run }) {
  if (whole_run) return ", on average over the whole run";
  return epochs > 1 ? `, on average over ${count(epochs)} moments` : "";
}

function approach(key, label, limitM) {
  return {
    label,
    title: `${label} availability`,
    approach: true,
    value: (cell) => 100 * cell[key],
    text: (cell) => percent(cell[key], 0),
    scale: (_, { epochs }) =>
      epochs === 1
        ? stepped([SHARES[0], SHARES[3]], [50], label, ["not available", "available"])
        : stepped(SHARES, [50, 75, 90, 95, 99], `${label}, % of the time`),
    note: (availability) =>
      `Where an aircraft with GPS could fly this kind of approach: protection levels within ${limitM}\u00a0m in height and 40 m horizontally. ` +
      (availability?.epochs
        ? `${percent(availability.area_share[key], 0)} of the grid's area${period(availability)}. ` +
          (availability.orbit_clock === "estimated"
            ? "It counts the satellites that have a correction, each with its own bound."
            : `With no broadcast orbits to correct, it assumes an orbit and clock sigma of ${availability.orbit_clock_sigma_m} m.`)
        : "It cannot be worked out without a grid and GPS orbits for that time."),
  };
}

export const LAYERS = {
  vtec: {
    label: "vTEC",
    title: "Vertical electron content (vTEC)",
    value: (point) => point.vtec_tecu,
    text: (point) => number(point.vtec_tecu, 1, "TECU"),
    scale: (highest) => continuous(BLUES, 20 * Math.ceil(highest / 20 || 1), "vTEC (TECU)"),
    note: () => "The correction that receivers apply. One TECU delays the L1 signal by 0.16 m.",
  },
  give: {
    label: "GIVE",
    title: "Error bound (GIVE)",
    value: (point) => point.give_m,
    text: (point) => number(point.give_m, 1, "m"),
    scale: () => stepped(BROWNS, [0.9, 1.5, 2.1, 3, 4.5, 6, 15, 45], "GIVE (m)"),
    note: () =>
      "The grid ionospheric vertical error: the correction is within this 99.9\u00a0% of the time. Lower is better.",
  },
  roti: {
    label: "ROTI",
    title: "Irregularity (ROTI)",
    value: (point) => point.roti_tecu_min,
    text: (point) => number(point.roti_tecu_min, 2, "TECU/min"),
    scale: () => stepped(PURPLES, [0.1, 0.25, 0.5, 1, 2], "ROTI (TECU/min)"),
    note: () =>
      "The rate-of-TEC index of nearby rays. High values mark irregularities too small for the grid to follow.",
  },
  apv_1: approach("apv_1", "APV-I", 50),
  lpv_200: approach("lpv_200", "LPV-200", 35),
};
