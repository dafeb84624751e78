// A sortable table. A long one shows its first rows, and a button that says how many more there are.

import { element } from "./dom.js";
import { count } from "./format.js";
import { t } from "./language.js";

const FIRST_ROWS = 10;

// A column of figures. `value(row)` may be null.
export const numeric = (title, value, text) => ({ title, numeric: true, key: value, cell: (row) => [text(value(row))] });

export const SIGNS = { bad: "✕", warn: "!", good: "✓" };

export function stateCell(tone, state, reason) {
  return [
    element("b", { class: tone }, `${SIGNS[tone]} ${state}`),
    reason ? element("span", { class: "note" }, reason) : "",
  ];
}

// The button under a list that is cut short. `cut(items)` gives those to show.
export function showMore(after, redraw) {
  const button = element("button", { type: "button", class: "more", hidden: "" });
  let showsAll = false;
  button.addEventListener("click", () => {
    showsAll = !showsAll;
    redraw();
  });
  after.after(button);
  return (items) => {
    button.hidden = items.length <= FIRST_ROWS + 2;
    button.textContent = showsAll ? t`Show fewer` : t`Show all ${count(items.length)}`;
    return showsAll || button.hidden ? items : items.slice(0, FIRST_ROWS);
  };
}

// Columns are {title, cell(row), key(row), numeric}. One with no key cannot be sorted by.
export class Table {
  #node;
  #columns;
  #order;
  #cut;
  #rows = [];

  constructor(node, columns, sortedBy = null) {
    [this.#node, this.#columns, this.#order] = [node, columns, { column: sortedBy, ascending: true }];
    const headings = columns.map((column) => {
      const title = element(column.key ? "button" : "span", column.key ? { type: "button" } : {}, column.title);
      if (column.key) title.addEventListener("click", () => this.#sortBy(column));
      return element("th", { scope: "col", class: column.numeric ? "number" : "" }, title);
    });
    node.classList.add("data");
    node.append(element("thead", {}, element("tr", {}, ...headings)), element("tbody"));
    this.#cut = showMore(node.parentElement, () => this.show(this.#rows));
  }

  show(rows) {
    this.#rows = rows;
    this.#node.parentElement.hidden = !rows.length;
    const { column: sorted, ascending } = this.#order;
    this.#columns.forEach((column, i) => {
      const direction = column !== sorted ? "none" : ascending ? "ascending" : "descending";
      this.#node.tHead.rows[0].cells[i].setAttribute("aria-sort", direction);
    });
    const compare = (a, b) => ((a > b) - (a < b)) * (ascending ? 1 : -1);
    const byKey = (a, b) => (a == null) - (b == null) || compare(a, b); // unknown values come last either way
    const ordered = sorted ? rows.toSorted((a, b) => byKey(sorted.key(a), sorted.key(b))) : rows;
    const body = this.#node.tBodies[0];
    const focused = body.contains(document.activeElement) && document.activeElement.ariaLabel;
    body.replaceChildren(...this.#cut(ordered).map((row) => this.#row(row)));
    if (focused) [...body.querySelectorAll("button")].find((one) => one.ariaLabel === focused)?.focus({ preventScroll: true });
  }

  #sortBy(column) {
    this.#order = { column, ascending: column === this.#order.column ? !this.#order.ascending : !column.numeric };
    this.show(this.#rows);
  }

  #row(row) {
    const [first, ...others] = this.#columns;
    const cells = others.map((column) => element("td", { class: column.numeric ? "number" : "" }, ...column.cell(row)));
    return element("tr", {}, element("th", { scope: "row" }, ...first.cell(row)), ...cells);
  }
}
