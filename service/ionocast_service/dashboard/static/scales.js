// Colour scales for heat maps. Each runs from light to dark, so it reads without colour vision.

import { range } from "./lists.js";

export const BLUES = ["#fbf8cf", "#a9dbb8", "#4db3c4", "#2a74b3", "#1b2c7a"];
export const BROWNS = [
  "#fffbdc",
  "#fdeeae",
  "#fbd97c",
  "#f8b84a",
  "#ec9026",
  "#d46a14",
  "#ab4a0c",
  "#7d320a",
  "#471c08",
];
export const PURPLES = ["#f0f5fa", "#c3d3e8", "#97a3cf", "#8a6bb5", "#7f3594", "#470a4f"];

// `level(value)` is what the heat map is given for a value.
export function continuous(colours, highest, unit) {
  const colorscale = colours.map((shade, i) => [i / (colours.length - 1), shade]);
  return { unit, level: (value) => value, trace: { colorscale, zmin: 0, zmax: highest }, ticks: {} };
}

// One colour below the first threshold, and one from each threshold up. `names` label colours, in place of thresholds.
export function stepped(colours, thresholds, unit, names) {
  const steps = colours.length;
  const colorscale = colours.flatMap((shade, i) => [
    [i / steps, shade],
    [(i + 1) / steps, shade],
  ]);
  return {
    unit,
    level: (value) => thresholds.filter((threshold) => value >= threshold).length + 0.5,
    trace: { colorscale, zmin: 0, zmax: steps },
    ticks: { tickvals: names ? range(0.5, steps) : range(1, steps), ticktext: names ?? thresholds.map(String) },
  };
}
