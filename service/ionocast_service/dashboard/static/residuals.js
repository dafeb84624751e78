// Charts of the rays' errors: their distribution, and their course in time.

import { plot, rem, timeAxis } from "./charts.js";
import { count, dateTime, toDate } from "./format.js";

const BOUND_SIGMAS = 3.29;

export const TRENDS = [
  { title: "Vertical RMS error (TECU)", value: (row) => row.vertical_rms_tecu },
  {
    title: "Rays within their bound (%); dashed is the 99.9 % promised",
    value: (row) => row.bounded_share && 100 * row.bounded_share,
    promise: 99.9,
  },
  { title: "Median GIVE of the grid (m)", value: (row) => row.median_give_m },
];

// On a logarithmic scale, because it is the tails that a bound has to cover.
export function drawHistogram({ from_sigma: from, step_sigma: step, rays }, width) {
  const total = d3.sum(rays);
  if (!total) return "No ray has been scored.";
  const bins = rays.map((n, i) => ({ from: from + i * step, n, density: n / total / step })).filter((bin) => bin.n);
  const floor = Math.min(1e-4, 0.3 / total / step);
  const gaussian = d3.range(from, -from, 0.05).map((z) => [z, Math.exp(-(z ** 2) / 2) / Math.sqrt(2 * Math.PI)]);
  return plot({
    width,
    height: Math.min(0.8 * width, rem(25)),
    marginLeft: rem(4.2),
    x: { domain: [from, -from], label: "Error over its stated sigma", labelAnchor: "center", labelArrow: "none" },
    y: {
      type: "log",
      domain: [floor, 1 / step],
      label: "Density",
      labelAnchor: "center",
      labelArrow: "none",
      ticks: d3.range(Math.ceil(Math.log10(floor)), 1).map((power) => 10 ** power),
      tickFormat: (value) => (value < 1e-4 ? value.toExponential(0) : d3.format("~g")(value)),
      grid: true,
    },
    marks: [
      Plot.rect(bins, {
        x1: "from",
        x2: (bin) => bin.from + step,
        y1: floor,
        y2: "density",
        insetLeft: 0.5,
        fill: "var(--accent)",
        fillOpacity: 0.75,
        title: (bin) => `${count(bin.n)} from ${bin.from}`,
      }),
      Plot.line(gaussian.filter(([, density]) => density >= floor)),
      Plot.ruleX([-BOUND_SIGMAS, BOUND_SIGMAS], { stroke: "var(--bad)", strokeDasharray: "4 3" }),
      Plot.text([BOUND_SIGMAS], {
        x: (z) => z,
        frameAnchor: "top",
        text: () => "bound",
        textAnchor: "start",
        dx: 4,
        fill: "var(--bad)",
      }),
    ],
  });
}

export function drawTrend({ value, promise }, series, width) {
  const known = series.filter((row) => value(row) != null);
  if (!known.length) return "No values.";
  // A line must not bridge a time with no update
  const broken = series.flatMap((row, i) =>
    i && row.from_gps_s > series[i - 1].gps_s ? [{ gps_s: row.from_gps_s }, row] : [row],
  );
  const at = { x: (row) => toDate(row.gps_s), y: value };
  const range = promise ? { domain: [Math.min(99.5, d3.min(known, value)), 100] } : { zero: true, nice: true };
  return plot({
    width,
    height: rem(7.6),
    marginBottom: rem(1.7),
    x: timeAxis(series[0].from_gps_s, series.at(-1).gps_s, width),
    y: { ...range, grid: true, ticks: 3, label: null },
    marks: [
      Plot.ruleY(promise ? [promise] : [], { stroke: "var(--bad)", strokeDasharray: "4 3" }),
      Plot.line(broken, { ...at, stroke: "var(--accent)" }),
      Plot.dot(known, {
        ...at,
        r: known.length > 60 ? 1 : 2.2,
        fill: "var(--accent)",
        title: (row) => `${dateTime(row.gps_s)}: ${value(row).toFixed(2)}`,
      }),
    ],
  });
}
