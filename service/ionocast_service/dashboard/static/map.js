// Drawing the map: an equirectangular view of the grid, which may lie across the 180th meridian.

import { gridCells } from "./cells.js";
import { COLOUR_BAR_REM, axis, colour, colourBar, line, literal, rem, rowsOf } from "./charts.js";
import { latitude, longitude, stateName, wrapDeg } from "./format.js";
import { least, pluck, range } from "./lists.js";

const PIXEL_DEG = 2.5; // the edges of every cell lie on multiples of this
const OTHER_REM = 33; // of the window's height: the status above the map, its colour bar, and the time line
const RAISED = "#f0401a";

// `cells` are {lat_deg, lon_deg, height_deg, width_deg, value, text}; a null value is drawn grey.
export function drawMap({ scene, cells, scale, coastlines, selected, piercePoints }, width) {
  const points = gridCells(scene);
  const view = fitView(points, width);
  const grey = {
    colorscale: [
      [0, colour("grey")],
      [1, colour("grey")],
    ],
    zmin: 0,
    zmax: 1,
    showscale: false,
  };
  const colorbar = colourBar(scale.unit, width - rem(4), scale.ticks);
  const coast = path(coastlines, view);
  const equator = rowsOf(scene.magnetic_equator).map((place) => [place.lon_deg, place.lat_deg]);
  const outlines = (chosen) => path(chosen.map(outline), view);
  const data = [
    {
      ...raster(
        cells.filter((cell) => cell.value == null),
        () => 0,
        view,
      ),
      ...grey,
    },
    {
      ...raster(
        cells.filter((cell) => cell.value != null),
        scale.level,
        view,
      ),
      ...scale.trace,
      colorbar,
      name: "layer",
    },
    line(...coast, colour("card"), { width: 2.6, opacity: 0.4 }),
    line(...coast, colour("ink"), { width: 1 }),
    markers(piercePoints ? rowsOf(scene.pierce_points) : [], view, {
      size: 0.22 * view.markSize,
      color: "white",
      opacity: 0.65,
      line: { color: "black", width: 0.5 },
    }),
    line(...path([equator], view), colour("equator"), { width: 2, dash: "dash" }),
    line(...outlines(points.filter((point) => point.raised)), RAISED, { width: 2, name: "raised" }),
    markers(
      points.filter((point) => point.status === "do_not_use"),
      view,
      { symbol: "x", size: rem(0.8), color: colour("ink") },
    ),
    stationMarkers(scene.stations, view),
    line(...outlines(selected ? [selected] : []), "white", { width: 5 }),
    line(...outlines(selected ? [selected] : []), "black", { width: 2 }),
  ];
  return { data, layout: { ...view.layout, annotations: stationNames(scene.stations, view) } };
}

// The place under a position, in pixels from the map's top left corner.
export function placeAt(scene, width, left, top) {
  const { margin, height, xaxis, yaxis } = fitView(gridCells(scene), width).layout;
  const along = ([from, to], share) => from + share * (to - from);
  return {
    lon_deg: along(xaxis.range, (left - margin.l) / (width - margin.l - margin.r)),
    lat_deg: along(yaxis.range, (height - margin.b - top) / (height - margin.b - margin.t)),
  };
}

// The frame that holds every point, with true shapes at its middle latitude.
function fitView(points, width) {
  const meridians = [...new Set(pluck(points, "lon_deg"))].sort((a, b) => a - b);
  const gaps = meridians.map((west, i) => [west, meridians[i + 1] ?? meridians[0] + 360]);
  const [gapWest, gapEast] = least(gaps.toReversed(), ([west, east]) => west - east);
  const centre = wrapDeg((gapWest + gapEast) / 2 + 180);
  const parallels = pluck(points, "lat_deg");
  const [south, north] = [Math.min(...parallels) - 5, Math.max(...parallels) + 5];
  const squeeze = Math.max(Math.cos((((south + north) / 2) * Math.PI) / 180), 0.4);
  const margin = { l: rem(3), r: rem(0.5), t: rem(COLOUR_BAR_REM), b: rem(1.7) };
  const across = width - margin.l - margin.r;
  const fitting = (across * (north - south)) / ((370 - (gapEast - gapWest)) * squeeze);
  const down = Math.round(Math.min(fitting, Math.max(innerHeight - rem(OTHER_REM), rem(20))));
  const half = (across * (north - south)) / (2 * down * squeeze);
  const layout = {
    margin,
    height: down + margin.t + margin.b,
    xaxis: degreeAxis(centre - half, centre + half, across / rem(5), longitude),
    yaxis: degreeAxis(south, north, down / rem(3), latitude),
  };
  return {
    layout,
    pixelsPerDeg: [across / (2 * half), down / (north - south)],
    markSize: Math.min(rem(1), width / 36),
    south,
    north,
    centre,
    x: (lonDeg) => centre + wrapDeg(lonDeg - centre),
  };
}

function degreeAxis(from, to, mostTicks, label) {
  const step = [5, 10, 20, 30, 60].find((degrees) => (to - from) / degrees <= mostTicks) ?? 90;
  const tickvals = range(Math.ceil(from / step) * step, to, step);
  return axis("", {
    range: [from, to],
    tickvals,
    ticktext: tickvals.map(label),
    tickangle: 0,
    mirror: true,
    showgrid: false,
  });
}

function raster(cells, level, view) {
  const west = view.centre - 180;
  const [x, y] = [range(west, west + 361, PIXEL_DEG), range(view.south, view.north + 1, PIXEL_DEG)];
  const blank = () => y.slice(1).map(() => x.slice(1).fill(null));
  const [z, text] = [blank(), blank()];
  const pixels = (middle, size) => range((middle - size / 2) / PIXEL_DEG, (middle + size / 2) / PIXEL_DEG);
  for (const cell of cells) {
    const label = `${latitude(cell.lat_deg)} ${longitude(cell.lon_deg)}: ${cell.text}`;
    for (const row of pixels(cell.lat_deg - view.south, cell.height_deg).filter((row) => z[row])) {
      for (const column of pixels(view.x(cell.lon_deg) - west + 360, cell.width_deg)) {
        z[row][column % z[row].length] = level(cell.value);
        text[row][column % z[row].length] = label;
      }
    }
  }
  return { type: "heatmap", x, y, z, text, hoverinfo: "text", hoverongaps: false, visible: cells.length > 0 };
}

// Lines of [longitude, latitude] as Plotly's x and y, broken between lines and at the far side of the Earth.
function path(lines, view) {
  const [xs, ys] = [[], []];
  const add = (x, y) => xs.push(x) && ys.push(y);
  for (const vertices of lines) {
    add(null, null);
    for (const [lon, lat] of vertices) {
      if (Math.abs(view.x(lon) - (xs.at(-1) ?? view.x(lon))) > 180) add(null, null);
      add(view.x(lon), lat);
    }
  }
  return [xs, ys];
}

function outline({ lat_deg, lon_deg, height_deg, width_deg }) {
  const corners = [
    [-1, -1],
    [1, -1],
    [1, 1],
    [-1, 1],
    [-1, -1],
  ];
  return corners.map(([east, north]) => [lon_deg + (east * width_deg) / 2, lat_deg + (north * height_deg) / 2]);
}

function markers(places, view, marker) {
  const x = places.map((place) => view.x(place.lon_deg));
  return { type: "scatter", mode: "markers", x, y: pluck(places, "lat_deg"), marker, hoverinfo: "skip" };
}

const isUp = (station) => ["ok", "starting"].includes(station.state);

// A name that would cover another is left out. Those in trouble are placed first.
function stationNames(stations, view) {
  const [size, placed] = [rem(0.72), []];
  for (const station of stations.toSorted((a, b) => isUp(a) - isUp(b))) {
    const name = station.name.length > 12 ? `${station.name.slice(0, 11)}…` : station.name;
    const [left, up] = [view.x(station.lon_deg) * view.pixelsPerDeg[0], station.lat_deg * view.pixelsPerDeg[1]];
    const right = left + size * (0.7 * name.length + 1);
    if (placed.some((one) => left < one.right && one.left < right && Math.abs(one.up - up) < 1.4 * size)) continue;
    placed.push({ station, name, left, right, up });
  }
  const style = { showarrow: false, xanchor: "left", xshift: 0.4 * view.markSize, font: { size }, borderpad: 0 };
  return placed.map(({ station, name }) => ({
    ...style,
    x: view.x(station.lon_deg),
    y: station.lat_deg,
    text: literal(name),
    bgcolor: colour("label"),
  }));
}

function stationMarkers(stations, view) {
  const [ink, bad] = [colour("ink"), colour("bad")];
  const marker = {
    size: stations.map((station) => view.markSize * (isUp(station) && !station.monitor ? 0.95 : 0.7)),
    symbol: stations.map((station) => (!isUp(station) ? "square" : station.monitor ? "diamond" : "triangle-up")),
    opacity: 1,
    color: stations.map((station) => (isUp(station) ? ink : bad)),
    line: { color: colour("card"), width: 1 },
  };
  const text = stations.map((station) => `${literal(station.name)}: ${stateName(station.state)}`);
  return { ...markers(stations, view, marker), text, hoverinfo: "text", name: "stations" };
}
