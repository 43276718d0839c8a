// A forecast's change, built up from its contributions.

import { chart, extent, gridLine, label, scale } from "./axes.js";
import { svg } from "./dom.js";
import * as say from "./format.js";

const SHOWN = 6;
const ROW = 26;

function bars({ contributions, change }, total) {
  const parts = contributions.slice(0, SHOWN).map((part) => [part.label, part.contribution]);
  const rest = contributions.slice(SHOWN).reduce((sum, part) => sum + part.contribution, 0);
  let reached = 0;
  const steps = [...parts, ["all the rest", rest]]
    .filter(([, size]) => size)
    .map(([name, size]) => ({ name, size, from: reached, to: (reached += size), fill: `var(--${say.direction(size)})` }));
  return [...steps, { name: total, size: change, from: 0, to: change, fill: "var(--accent)" }];
}

export function waterfallChart(breakdown, width, total = "forecast change") {
  const rows = bars(breakdown, total);
  const left = Math.min(210, 0.45 * width);
  const x = scale(extent(rows.flatMap((row) => [row.from, row.to]), 0.02), [left, width - 76]);
  const fitted = (name) => (name.length * 6.6 > left ? `${name.slice(0, left / 6.6 - 2)}…` : name);
  const parts = rows.map((row, i) => {
    const middle = (i + 0.5) * ROW;
    const [from, to] = [x(row.from), x(row.to)];
    return [
      label(0, middle, fitted(row.name), "start", "name"),
      i < rows.length - 1 && gridLine(to, middle, to, middle + ROW),
      svg("rect", { x: Math.min(from, to), y: middle - 8, width: Math.max(Math.abs(to - from), 1), height: 16, rx: 2, fill: row.fill }),
      label(width, middle, say.signed(row.size), "end", "name"),
    ];
  });
  const spoken = rows.map((row) => `${row.name} ${say.signed(row.size)}`).join(", ");
  return chart(width, rows.length * ROW, spoken, gridLine(x(0), 0, x(0), rows.length * ROW), parts);
}
