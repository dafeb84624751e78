// The map's controls: layer, time and chosen point.

import { gridCells, nearest, neighbour } from "./cells.js";
import { rowsOf, show } from "./charts.js";
import { byId, fillChoices } from "./dom.js";
import { dateTime, stateName } from "./format.js";
import { t } from "./language.js";
import { LAYERS } from "./layers.js";
import { pluck } from "./lists.js";
import { drawMap, placeAt } from "./map.js";
import { showOverview, showPoint } from "./point.js";

const ARROWS = { ArrowUp: [1, 0], ArrowDown: [-1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

// `archive` has scene(gpsS), availability(gpsS, span) and series(point, gpsS). A null time means the latest.
export class MapPanel {
  #archive;
  #coastlines;
  #layer = LAYERS.apv_1;
  #times = [];
  #time = null;
  #place = null;
  #loaded = { problem: t`Waiting for the first grid.` };
  #loading = false;
  #outdated = false;

  constructor(archive, coastlines) {
    this.#archive = archive;
    this.#coastlines = coastlines.lines;
    const choices = Object.entries(LAYERS).map(([key, layer]) => [key, layer.label]);
    fillChoices(byId("layers"), choices, (key) => {
      this.#layer = LAYERS[key];
      this.refresh();
    });
    byId("time").addEventListener("input", ({ target }) =>
      this.#goTo(target.value === target.max ? null : this.#times[target.value]),
    );
    byId("latest").addEventListener("click", () => this.#goTo(null));
    byId("span").addEventListener("change", () => this.refresh());
    byId("pierce").addEventListener("change", () => this.refresh());
    byId("point-close").addEventListener("click", () => this.#close());
    byId("map").addEventListener("click", (event) => this.#pick(event));
    byId("map").addEventListener("keydown", (event) => this.#onKey(event));
    this.#draw();
  }

  get lacksLatest() {
    return this.#time === null && !this.#loaded.scene;
  }

  setTimes(times) {
    this.#times = times;
    const slider = byId("time");
    slider.max = Math.max(times.length - 1, 0);
    slider.value = this.#time === null ? slider.max : times.findLastIndex((time) => time <= this.#time);
    byId("latest").disabled = this.#time === null;
  }

  // One load at a time; whatever was asked for meanwhile is served by one more.
  async refresh() {
    this.#outdated = true;
    if (this.#loading) return;
    this.#loading = true;
    try {
      while (this.#outdated) {
        this.#outdated = false;
        this.#loaded = await this.#load();
        this.#draw();
      }
    } finally {
      this.#loading = false;
    }
  }

  async #load() {
    const [layer, time] = [this.#layer, this.#time];
    try {
      const scene = await this.#archive.scene(time);
      const point = this.#place && nearest(gridCells(scene), this.#place);
      const [availability, series] = await Promise.all([
        layer.approach ? this.#archive.availability(time, byId("span").value) : null,
        point ? this.#archive.series(point, time) : null,
      ]);
      return { layer, time, scene, availability, point, series };
    } catch (error) {
      return { layer, time, problem: error.message };
    }
  }

  #draw() {
    const { layer = this.#layer, time = null, scene, availability, point, series, problem } = this.#loaded;
    const shown = scene?.gps_s ?? time;
    const label = shown === null ? "" : `${time === null ? t`Latest grid` : t`Past grid`}: ${dateTime(shown)}`;
    Object.assign(byId("map-time"), { textContent: label, className: time === null ? "" : "warn" });
    byId("time").setAttribute("aria-valuetext", label);
    byId("map").classList.toggle("past", time !== null);
    byId("map").dataset.grid = scene ? `${scene.sequence}.${scene.revision}` : "";
    byId("layer-title").textContent = layer.title;
    byId("layer-note").textContent = layer.note(availability);
    byId("span-choice").hidden = !layer.approach;
    showPoint(point, scene, series);
    showOverview(point ? null : scene);
    if (!scene) return show(byId("map"), () => problem);
    const cells = layerCells(layer, scene, availability);
    const scale = layer.scale(Math.max(0, ...pluck(cells, "value")), availability);
    const content = { scene, cells, scale, coastlines: this.#coastlines, selected: point };
    show(byId("map"), (width) => drawMap({ ...content, piercePoints: byId("pierce").checked }, width));
  }

  #goTo(time) {
    this.#time = time ?? null;
    this.setTimes(this.#times);
    this.refresh();
  }

  async #pick({ clientX, clientY }) {
    if (!this.#loaded.scene) return;
    const { left, top } = byId("map").getBoundingClientRect();
    this.#place = placeAt(this.#loaded.scene, byId("map").clientWidth, clientX - left, clientY - top);
    await this.refresh();
    if (this.#loaded.point) byId("point-title").scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  #close() {
    this.#place = null;
    byId("map").focus();
    this.refresh();
  }

  #onKey(event) {
    if (event.key === "Escape") this.#close();
    if (!ARROWS[event.key] || !this.#loaded.scene) return;
    event.preventDefault();
    const points = gridCells(this.#loaded.scene);
    const from = this.#place && nearest(points, this.#place);
    this.#place = from ? neighbour(points, from, ARROWS[event.key]) : points[Math.floor(points.length / 2)];
    this.refresh();
  }
}

function layerCells(layer, scene, availability) {
  const size = availability && { width_deg: availability.step_deg, height_deg: availability.step_deg };
  const cells = layer.approach ? rowsOf(availability.cells) : gridCells(scene);
  return cells.map((cell) => {
    const value = layer.value(cell);
    const missing = cell.status === "ok" ? t`no ray near` : stateName(cell.status ?? "");
    return { ...cell, ...size, value, text: value == null ? missing : layer.text(cell) };
  });
}
