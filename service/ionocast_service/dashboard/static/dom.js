// Building elements. Text only ever becomes text nodes, so a station's name can never be markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Leaves an unchanged message alone, or a screen reader would repeat it.
export function say(node, ...children) {
  const message = element("div", {}, ...children);
  if (message.textContent !== node.textContent) node.replaceChildren(...message.childNodes);
  node.hidden = !children.length;
}

export function tile({ id, name, value, note = "", tone = "" }) {
  const figure = element("dd", { class: `value ${tone}`, "data-figure": id }, value);
  return element("div", {}, element("dt", {}, name), figure, element("dd", { class: "note" }, note));
}

// Radio buttons for [value, label] pairs, with the first chosen.
export function fillChoices(group, choices, onChoice) {
  for (const [value, label] of choices) {
    group.append(element("label", {}, element("input", { type: "radio", name: group.id, value }), label));
  }
  group.querySelector("input").checked = true;
  group.addEventListener("change", (event) => onChoice(event.target.value));
}
