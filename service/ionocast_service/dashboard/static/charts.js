// What all charts share: Plotly in the page's colours, redrawn when their width or the colour scheme changes.

import { element } from "./dom.js";
import { DECIMAL_MARK, dateTime } from "./format.js";

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const drawings = new Map();
const resizes = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    if (target.clientWidth !== drawings.get(target).width) requestAnimationFrame(() => redraw(target));
  }
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => [...drawings.keys()].forEach(redraw));

const rootStyle = () => getComputedStyle(document.documentElement);
export const colour = (name) => rootStyle().getPropertyValue(`--${name}`).trim();

// Sizes follow the text, which grows on a wall screen.
export const rem = (size) => Math.round(size * parseFloat(rootStyle().fontSize));

// Plotly reads some HTML in labels, so text from outside goes through this.
export const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// `draw(width)` gives Plotly's `data` and `layout`, or a sentence to show in their place.
export function show(container, draw) {
  if (!drawings.has(container)) {
    container.append(element("div"), element("p", { class: "empty" }));
    resizes.observe(container);
  }
  drawings.set(container, { draw });
  redraw(container);
}

export function axis(title, options) {
  const line = colour("line");
  const label = { text: title, standoff: rem(0.4) };
  return {
    title: label,
    fixedrange: true,
    zeroline: false,
    gridcolor: line,
    linecolor: line,
    showline: true,
    ...options,
  };
}

export function timeAxis(fromGpsS, toGpsS, width) {
  const range = [Math.min(fromGpsS, toGpsS - 600), toGpsS + 0.02 * (toGpsS - fromGpsS)].map(dateTime);
  const tickformat = toGpsS - fromGpsS > 2 * 86400 ? "%m-%d<br>%H:%M" : "%H:%M";
  return axis("", {
    type: "date",
    range,
    tickformat,
    hoverformat: "%Y-%m-%d %H:%M",
    tickangle: 0,
    nticks: Math.floor(width / rem(5)),
    showgrid: false,
  });
}

// A bar of colours along the top of a chart, which needs a top margin of COLOUR_BAR_REM.
export const COLOUR_BAR_REM = 4.7;
export function colourBar(title, width, ticks) {
  const place = { orientation: "h", x: 0, xanchor: "left", xpad: 0, y: 1, yanchor: "bottom", ypad: rem(0.6) };
  const size = { lenmode: "pixels", len: Math.min(width, rem(26)), thickness: rem(0.7), outlinewidth: 0 };
  return { ...place, ...size, title: { text: title, side: "top" }, tickangle: 0, ...ticks };
}

export function line(x, y, color, { width = 1.5, dash = "solid", ...options } = {}) {
  return { type: "scatter", mode: "lines", x, y, line: { color, width, dash }, hoverinfo: "skip", ...options };
}

// Rows for a table that came as columns.
export function rowsOf(columns) {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, index) => Object.fromEntries(names.map((name) => [name, columns[name][index]])));
}

function redraw(container) {
  const drawing = drawings.get(container);
  const [canvas, message] = container.children;
  drawing.width = container.clientWidth;
  if (!drawing.width) return;
  const chart = drawing.draw(drawing.width);
  canvas.hidden = typeof chart === "string";
  message.hidden = !canvas.hidden;
  message.textContent = canvas.hidden ? chart : "";
  if (canvas.hidden) Plotly.purge(canvas);
  else Plotly.react(canvas, chart.data, themed(chart.layout, drawing.width), CONFIG);
}

function themed(layout, width) {
  const font = { family: "system-ui, sans-serif", size: rem(0.8), color: colour("ink") };
  return {
    width,
    font,
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("soft"), font },
    separators: DECIMAL_MARK === "." ? ".," : ",.",
    hovermode: "closest",
    dragmode: false,
    showlegend: false,
    ...layout,
    margin: { t: rem(0.5), r: rem(1), b: rem(1.8), l: rem(3), pad: 2, autoexpand: false, ...layout.margin },
  };
}
