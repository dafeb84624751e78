// What all charts share: Observable Plot under a strict content security policy, redrawn when their width changes.

import { element } from "./dom.js";
import { toDate } from "./format.js";

const drawings = new WeakMap();
const resizes = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (target.clientWidth !== drawings.get(target).width) requestAnimationFrame(() => redraw(target));
  }
});

// Sizes follow the text, which grows on a wall screen.
export const rem = (size) => size * parseFloat(getComputedStyle(document.documentElement).fontSize);

export function plot(options) {
  const margins = { marginTop: rem(0.8), marginRight: rem(1), marginBottom: rem(2.6), marginLeft: rem(3.2) };
  return withoutStyleSheet(Plot.plot({ className: "plot", ...margins, ...options }));
}

export function legend(color, width) {
  const size = { width, height: rem(3.4), marginTop: rem(1.3), marginBottom: rem(1.5), tickSize: rem(0.1) };
  return withoutStyleSheet(
    Plot.legend({ color, legend: "ramp", className: "plot", ...size, marginLeft: 4, marginRight: rem(1) }),
  );
}

// `draw(width)` gives a chart, or a sentence to show in its place.
export function show(container, draw) {
  drawings.set(container, { draw });
  resizes.observe(container);
  redraw(container);
}

export function timeAxis(fromGpsS, toGpsS, width) {
  const spanS = toGpsS - fromGpsS;
  const ticks = Math.max(2, width / rem(7));
  const tickFormat = d3.utcFormat(spanS > 2 * 86400 ? "%d %b" : "%H:%M");
  const domain = [toDate(Math.min(fromGpsS, toGpsS - 600)), toDate(toGpsS)];
  return {
    type: "utc",
    domain,
    ticks: spanS > 2 * 86400 ? Math.min(ticks, spanS / 86400) : ticks,
    tickFormat,
    label: null,
  };
}

// Rows for a table that came as columns.
export function rowsOf(columns) {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, index) => Object.fromEntries(names.map((name) => [name, columns[name][index]])));
}

function redraw(container) {
  const drawing = drawings.get(container);
  drawing.width = container.clientWidth;
  if (!drawing.width) return;
  const chart = drawing.draw(drawing.width);
  container.replaceChildren(typeof chart === "string" ? element("p", { class: "empty" }, chart) : chart);
}

// The policy forbids the style element that Plot puts in each chart, so style.css has its rules.
function withoutStyleSheet(chart) {
  for (const sheet of chart.querySelectorAll("style")) sheet.remove();
  return chart;
}
