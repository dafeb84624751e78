// Charts of the rays' errors: their distribution, and their course in time.

import { axis, colour, line, rem, timeAxis } from "./charts.js";
import { count, dateTime } from "./format.js";
import { t } from "./language.js";
import { range, sum } from "./lists.js";

const BOUND_SIGMAS = 3.29;

export const TRENDS = [
  { title: t`Vertical RMS error (TECU)`, value: (row) => row.vertical_rms_tecu },
  {
    title: t`Rays within their bound (%); dashed is the 99.9 % promised`,
    value: (row) => row.bounded_share && 100 * row.bounded_share,
    promise: 99.9,
  },
  { title: t`Median GIVE of the grid (m)`, value: (row) => row.median_give_m },
];

// On a logarithmic scale, because it is the tails that a bound has to cover.
export function drawHistogram({ from_sigma: from, step_sigma: step, rays }, width) {
  const total = sum(rays);
  if (!total) return t`No ray has been scored.`;
  const [floor, ceiling] = [Math.min(1e-4, 0.3 / total / step), 1 / step];
  const sigmas = range(from, -from, 0.05);
  const gaussian = sigmas.map((z) => Math.exp(-(z ** 2) / 2) / Math.sqrt(2 * Math.PI));
  const bars = {
    type: "bar",
    x: rays.map((_, i) => from + (i + 0.5) * step),
    y: rays.map((n) => n / total / step || null),
    hovertext: rays.map((n, i) => t`${count(n)} from ${from + i * step}`),
    hoverinfo: "text",
    marker: { color: colour("accent"), opacity: 0.75 },
  };
  const bounds = [-BOUND_SIGMAS, BOUND_SIGMAS].map((z) =>
    line([z, z], [floor, ceiling], colour("bad"), { width: 1, dash: "dash" }),
  );
  const layout = {
    height: Math.min(0.9 * width, rem(25)),
    margin: { l: rem(4.2), b: rem(3) },
    bargap: 0.08,
    xaxis: axis(t`Error over its stated sigma`, { range: [from, -from], dtick: 2, showgrid: false }),
    yaxis: axis(t`Density`, {
      type: "log",
      range: [floor, ceiling].map(Math.log10),
      dtick: 1,
      exponentformat: "power",
      minexponent: 4,
    }),
    annotations: [
      {
        x: BOUND_SIGMAS,
        xanchor: "left",
        y: 1,
        yref: "paper",
        text: t`bound`,
        showarrow: false,
        font: { color: colour("bad") },
      },
    ],
  };
  return { data: [bars, line(sigmas, gaussian, colour("ink")), ...bounds], layout };
}

export function drawTrend({ value, promise }, series, width) {
  const known = series.map(value).filter((figure) => figure != null);
  if (!known.length) return t`No values.`;
  // A line must not bridge a time with no update
  const rows = series.flatMap((row, i) =>
    i && row.from_gps_s > series[i - 1].gps_s ? [{ gps_s: row.from_gps_s }, row] : [row],
  );
  const xaxis = timeAxis(series[0].from_gps_s, series.at(-1).gps_s, width);
  const dots = {
    mode: "lines+markers",
    marker: { size: known.length > 60 ? 2 : 5 },
    hoverinfo: "x+y",
    cliponaxis: false,
  };
  const data = [
    line(
      rows.map((row) => dateTime(row.gps_s)),
      rows.map(value),
      colour("accent"),
      dots,
    ),
  ];
  if (promise) data.push(line(xaxis.range, [promise, promise], colour("bad"), { width: 1, dash: "dash" }));
  const span = promise ? [Math.min(99.5, ...known), 100] : [0, 1.1 * Math.max(...known)];
  return { data, layout: { height: rem(7.6), xaxis, yaxis: axis("", { range: span, nticks: 4, hoverformat: ".2f" }) } };
}
