// The page's language: that of ?lang=, or else the browser's first that is offered.

import { PAGE_TEXT } from "./page_text.js";
import { SERVICE_TEXT } from "./service_text.js";

const LANGUAGES = { en: "English", es: "Español", pt: "Português" };
const asked = [new URLSearchParams(location.search).get("lang") ?? "", ...navigator.languages];
export const language = asked.map((tag) => tag.slice(0, 2).toLowerCase()).find((tag) => tag in LANGUAGES) ?? "en";

const column = Object.keys(LANGUAGES).indexOf(language);
const pageText = new Map(PAGE_TEXT.map((row) => [row[0], row[column]]));
const fill = (template, values) => template.replace(/\{(\d)\}/g, (_, index) => values[index]);

// t`Alert at ${time}.` looks up "Alert at {0}."
export function t(parts, ...values) {
  const english = parts.reduce((text, part, index) => `${text}{${index - 1}}${part}`);
  return fill(pageText.get(english) ?? english, values);
}

// In these, {0} is a name, a figure or an operator's own words, and {9} is another sentence of the service.
const servicePatterns = SERVICE_TEXT.map((row) => {
  const escaped = row[0].replace(/[.*+?^$()|[\]\\]/g, "\\$&");
  return [new RegExp(`^${escaped.replace(/\{(\d)\}/g, "(?<n$1>.+?)")}$`, "s"), row[column]];
});

// A sentence that the service wrote. One that is not in the list stays English.
export function told(sentence) {
  for (const [pattern, template] of column ? servicePatterns : []) {
    const found = pattern.exec(sentence);
    if (!found) continue;
    const values = Array.from("0123456789", (digit) => found.groups?.[`n${digit}`]);
    return fill(template, values.with(9, values[9] && told(values[9])));
  }
  return sentence;
}

// It runs before any data are on the page, so only the page's own words are looked up.
function translatePage() {
  document.documentElement.lang = language;
  const nodes = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (nodes.nextNode()) {
    const { data, parentElement } = nodes.currentNode;
    const text = parentElement.tagName === "SCRIPT" ? null : pageText.get(data.trim().replace(/\s+/g, " "));
    if (text) nodes.currentNode.data = data.match(/^\s*/)[0] + text + data.match(/\s*$/)[0];
  }
  for (const node of document.querySelectorAll("[aria-label]")) node.ariaLabel = t([node.ariaLabel]);
  document.getElementById("translated").hidden = language === "en";
  const select = document.getElementById("language");
  select.append(...Object.entries(LANGUAGES).map(([tag, name]) => new Option(name, tag, false, tag === language)));
  select.addEventListener("change", () => {
    const query = new URLSearchParams(location.search);
    query.set("lang", select.value);
    location.search = query;
  });
}

translatePage();
