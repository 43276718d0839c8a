// The horizons, as a fan ahead of the last value. They are evenly spaced, nearest first.

import { label, path } from "./axes.js";
import { svg } from "./dom.js";
import * as say from "./format.js";

const MILLISECONDS = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };

/** Each has its `name`. Clock time is compared with steps at the pace of these rows. */
export function nearestFirst(horizons, rows) {
  const gap = (Date.parse(rows.at(-1).time) - Date.parse(rows[0].time)) / rows.length || 1;
  const steps = ({ name }) => {
    const [, number, unit] = name.match(/^([\d.]+)(\w*)$/);
    return unit ? (number * MILLISECONDS[unit]) / gap : Number(number);
  };
  return Object.entries(horizons).map(([name, each]) => ({ name, ...each })).sort((a, b) => steps(a) - steps(b));
}

/** From the forecast of the next step, which is drawn at `from`, to the right edge at `to`. */
export function fan(horizons, next, [from, to], y, labelsAt) {
  if (!horizons.length) return [];
  const gap = (to - from - 14) / horizons.length;
  const ahead = horizons.map((each, i) => ({ ...each, at: from + gap * (i + 1) }));
  const edge = (name) => [{ ...next, at: from }, ...ahead].map((each) => [each.at, y(each[name])]);
  const blue = "var(--accent)";
  const mark = (each) =>
    svg(
      "g",
      { class: "horizon" },
      svg("title", {}, `${say.horizon(each.name)} ahead: ${say.amount(each.forecast)} (${say.interval({ ...each, last: next.last })})`),
      svg("line", { x1: each.at, x2: each.at, y1: y(each.lower), y2: y(each.upper), stroke: blue, opacity: 0.6 }),
      svg("circle", { cx: each.at, cy: y(each.forecast), r: 3.5, fill: each.has_skill ? blue : "var(--panel)", stroke: blue }),
      gap > 20 ? label(each.at, labelsAt, each.name) : [],
    );
  return [
    svg("path", { d: `${path([...edge("upper"), ...edge("lower").reverse()])}Z`, fill: blue, opacity: 0.14 }),
    svg("path", { d: path(edge("forecast")), fill: "none", stroke: blue, "stroke-dasharray": "4 3" }),
    ahead.map(mark),
  ];
}
