// The integrity plots of several methods, one under another.

import { byId, element } from "./dom.js";
import { showIntegrity } from "./integrity.js";

const { title, compared } = JSON.parse(byId("data").textContent);
document.title = `${title} · ionocast`;
byId("subtitle").textContent = title;
for (const { name, integrity } of compared) {
  const body = element("div", { class: "compared" });
  document.querySelector("main").append(element("section", {}, element("h2", {}, name), body));
  showIntegrity(body, integrity);
}
