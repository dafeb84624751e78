// Drawing the map: an equirectangular view of the grid, which may lie across the 180th meridian.

import { plot, rem, rowsOf } from "./charts.js";
import { latitude, longitude, words, wrapDeg } from "./format.js";

const HALO = { stroke: "var(--card)", strokeWidth: 1.2 };

// `cells` are {lat_deg, lon_deg, height_deg, width_deg, value, text}; a null value is drawn grey.
export function drawMap({ scene, cells, color, land, selected, piercePoints, onPick }, width) {
  const points = gridCells(scene);
  const view = fitView(points, width);
  const x = (place) => view.centreDeg + wrapDeg(place.lon_deg - view.centreDeg);
  const at = { x, y: "lat_deg", clip: true };
  const box = {
    x1: (cell) => x(cell) - cell.width_deg / 2,
    x2: (cell) => x(cell) + cell.width_deg / 2,
    y1: (cell) => cell.lat_deg - cell.height_deg / 2,
    y2: (cell) => cell.lat_deg + cell.height_deg / 2,
    clip: true,
  };
  const title = (cell) => `${latitude(cell.lat_deg)} ${longitude(cell.lon_deg)}: ${cell.text}`;
  const tiles = { ...box, title, shapeRendering: "crispEdges" };
  const pierced = piercePoints ? rowsOf(scene.pierce_points).map((place) => [x(place), place.lat_deg]) : [];
  const coast = coastPath(land, view);
  const chart = plot({
    ...view.layout,
    color,
    marks: [
      pathMark(coast, { fill: "var(--land)" }),
      Plot.rect(
        cells.filter((cell) => cell.value == null),
        { ...tiles, fill: "var(--grey)", fillOpacity: 0.6 },
      ),
      Plot.rect(
        cells.filter((cell) => cell.value != null),
        { ...tiles, fill: "value", ariaDescription: "layer" },
      ),
      pathMark(coast, { fill: "none", stroke: "var(--card)", "stroke-width": 2.6, opacity: 0.35 }),
      pathMark(coast, { fill: "none", stroke: "currentColor", "stroke-width": 1 }),
      Plot.geo(
        { type: "MultiPoint", coordinates: pierced },
        {
          r: rem(0.09),
          fill: "white",
          stroke: "black",
          strokeWidth: 0.4,
          opacity: 0.6,
          clip: true,
          pointerEvents: "none",
        },
      ),
      Plot.line(rowsOf(scene.magnetic_equator), {
        ...at,
        sort: x,
        stroke: "var(--equator)",
        strokeWidth: 2,
        strokeDasharray: "7 4",
      }),
      Plot.rect(
        points.filter((point) => point.raised),
        { ...box, inset: 1, stroke: "#f0401a", strokeWidth: 2, ariaDescription: "raised" },
      ),
      Plot.text(
        points.filter((point) => point.status === "do_not_use"),
        { ...at, text: () => "✕", fontSize: rem(1.1) },
      ),
      stationMark(scene.stations, at),
      Plot.rect(selected ? [selected] : [], { ...box, stroke: "white", strokeWidth: 5 }),
      Plot.rect(selected ? [selected] : [], { ...box, stroke: "black", strokeWidth: 2 }),
      Plot.frame({ stroke: "var(--line)" }),
    ],
  });
  chart.addEventListener("click", (event) => {
    const [left, top] = d3.pointer(event, chart);
    onPick({ lon_deg: chart.scale("x").invert(left), lat_deg: chart.scale("y").invert(top) });
  });
  return chart;
}

// The grid's points with the size of their cells, which widen toward the poles as the SBAS grid thins out.
export function gridCells(scene) {
  const points = rowsOf(scene.points);
  const rows = d3.group(points, (point) => point.lat_deg);
  return points.map((point, index) => {
    const widest = Math.abs(point.lat_deg) > 75 ? 30 : Math.abs(point.lat_deg) > 55 ? 10 : 5;
    const gap = d3.min(rows.get(point.lat_deg), (other) => Math.abs(wrapDeg(other.lon_deg - point.lon_deg)) || NaN);
    const tall = Math.abs(point.lat_deg) > 55 && !rows.has(point.lat_deg - 5 * Math.sign(point.lat_deg));
    return { ...point, index, width_deg: Math.min(gap ?? widest, widest), height_deg: tall ? 10 : 5 };
  });
}

function stationMark(stations, at) {
  const isUp = (station) => ["ok", "starting"].includes(station.state);
  return Plot.dot(stations, {
    ...at,
    ...HALO,
    r: rem(0.3),
    symbol: (station) => (!isUp(station) ? "square" : station.monitor ? "diamond2" : "triangle"),
    fill: { value: (station) => (isUp(station) ? "currentColor" : "var(--bad)"), scale: null },
    title: (station) => `${station.name}: ${words(station.state)}`,
  });
}

// The frame that holds every point, with true shapes at its middle latitude.
function fitView(points, width) {
  const meridians = d3.sort(new Set(points.map((point) => point.lon_deg)));
  const [westGap, eastGap] = d3.greatest(d3.pairs([...meridians, meridians[0] + 360]), ([a, b]) => b - a);
  const centreDeg = wrapDeg((westGap + eastGap) / 2 + 180);
  const [south, north] = d3.extent(points, (point) => point.lat_deg);
  const [spanX, spanY, middleDeg] = [370 - (eastGap - westGap), north - south + 10, (south + north) / 2];
  const squeeze = Math.max(Math.cos((middleDeg * Math.PI) / 180), 0.4);
  const margins = { marginLeft: rem(2.9), marginRight: 2, marginTop: 4, marginBottom: rem(1.7) };
  const across = width - margins.marginLeft - margins.marginRight;
  const down = Math.min((across * spanY) / (spanX * squeeze), Math.max(0.62 * window.innerHeight, rem(22)));
  const perDeg = down / spanY;
  const halfX = across / (2 * perDeg * squeeze);
  const layout = {
    ...margins,
    width,
    height: down + margins.marginTop + margins.marginBottom,
    x: { domain: [centreDeg - halfX, centreDeg + halfX], tickFormat: longitude, ticks: across / rem(7), label: null },
    y: { domain: [south - 5, north + 5], tickFormat: latitude, ticks: down / rem(5), label: null },
  };
  const [left, top] = [margins.marginLeft, margins.marginTop];
  const projection = d3
    .geoProjection((lon, lat) => [lon * squeeze, lat])
    .rotate([-centreDeg, 0])
    .center([0, middleDeg])
    .scale((perDeg * 180) / Math.PI)
    .translate([left + across / 2, top + down / 2])
    .clipExtent([
      [left, top],
      [left + across, top + down],
    ]);
  return { centreDeg, layout, projection };
}

function coastPath(land, view) {
  return d3.geoPath(view.projection)(topojson.feature(land, land.objects.land));
}

function pathMark(path, attributes) {
  return () => {
    const node = d3.create("svg:path").attr("d", path).attr("pointer-events", "none");
    for (const [name, value] of Object.entries(attributes)) node.attr(name, value);
    return node.node();
  };
}
