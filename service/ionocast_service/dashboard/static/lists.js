// Small helpers for arrays.

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const pluck = (rows, name) => rows.map((row) => row[name]);

// From `start` up to, but not including, `end`.
export function range(start, end, step = 1) {
  return Array.from({ length: Math.max(Math.ceil((end - start) / step), 0) }, (_, i) => start + i * step);
}

// The item of the lowest finite cost, if there is one.
export function least(items, cost) {
  let [best, lowest] = [undefined, Infinity];
  for (const item of items) {
    const value = cost(item);
    if (value < lowest) [best, lowest] = [item, value];
  }
  return best;
}
