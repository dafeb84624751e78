// The grid's points as cells on the map, and finding one's way among them.

import { rowsOf } from "./charts.js";
import { wrapDeg } from "./format.js";
import { least } from "./lists.js";

const REACH_DEG = 6;
const offsetDeg = (from, to) => [to.lat_deg - from.lat_deg, wrapDeg(to.lon_deg - from.lon_deg)];

// Cells widen toward the poles, where the SBAS grid thins out.
export function gridCells(scene) {
  const points = rowsOf(scene.points);
  const places = new Set(points.map((point) => `${point.lat_deg} ${point.lon_deg}`));
  const parallels = new Set(scene.points.lat_deg);
  return points.map((point, index) => {
    const { lat_deg: lat, lon_deg: lon } = point;
    const widths = Math.abs(lat) > 75 ? [10, 30] : Math.abs(lat) > 55 ? [5, 10] : [5];
    const touches = (width) => [-width, width].some((step) => places.has(`${lat} ${wrapDeg(lon + step)}`));
    const tall = Math.abs(lat) > 55 && !parallels.has(lat - 5 * Math.sign(lat));
    return { ...point, index, width_deg: widths.find(touches) ?? widths.at(-1), height_deg: tall ? 10 : 5 };
  });
}

export function nearest(points, place) {
  const distance = (point) => Math.hypot(...offsetDeg(place, point));
  const found = least(points, distance);
  return distance(found) <= Math.max(REACH_DEG, found.width_deg / 2) ? found : null;
}

export function neighbour(points, from, [north, east]) {
  const cost = (point) => {
    const [up, right] = offsetDeg(from, point);
    const ahead = up * north + right * east;
    return ahead > 0 ? ahead + 3 * Math.abs(up * east + right * north) : Infinity;
  };
  return least(points, cost) ?? from;
}
