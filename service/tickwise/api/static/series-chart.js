// The series with its forecasts and intervals, shaded by regime. The x axis counts steps.

import { chart, extent, gridLine, label, path, roundValues, scale } from "./axes.js";
import { html, svg, swatch } from "./dom.js";
import { fan } from "./fan.js";
import * as say from "./format.js";

const TOP = 20;
const BOTTOM = 22;
const MARKS = { regime: "◆", outlier: "!", drift: "↗", variance_break: "≈", level_shift: "⇅", spike: "▲" };

function regimeBands(rows, x, height) {
  const starts = rows.map((_, i) => i).filter((i) => !i || rows[i].regime !== rows[i - 1].regime);
  return starts.map((start, n) => {
    const [from, to, rule] = [x(start), x(starts[n + 1] ?? rows.length), rows[start].regime];
    const band = (y, tall, opacity) => svg("rect", { x: from, y, width: to - from, height: tall, fill: say.ruleColour(rule), opacity });
    return rule && [band(TOP, height - TOP - BOTTOM, 0.07), band(height - BOTTOM - 3, 3, 0.9)];
  });
}

/** Each forecast is drawn at the step that it aimed at, which is the one after it was made. */
function forecastMarks(rows, x, y) {
  const made = rows.map((row, i) => ({ ...row, at: x(i + 1) })).filter((row) => row.lower !== null);
  if (!made.length) return [];
  const edge = (name) => made.map((row) => [row.at, y(row[name])]);
  const next = made.at(-1);
  const blue = "var(--accent)";
  return [
    svg("path", { d: `${path([...edge("upper"), ...edge("lower").reverse()])}Z`, fill: blue, opacity: 0.2 }),
    svg("path", { d: path(edge("forecast")), fill: "none", stroke: blue, opacity: 0.8 }),
    svg("line", { x1: next.at, x2: next.at, y1: y(next.lower), y2: y(next.upper), stroke: blue, "stroke-width": 2 }),
    svg("circle", { cx: next.at, cy: y(next.forecast), r: 4, fill: blue }),
  ];
}

function eventMarks(events, rows, x) {
  const times = rows.map((row) => Date.parse(row.time));
  const inView = events.filter((event) => event.step >= rows[0].step && Date.parse(event.time) >= times[0]);
  const marks = inView.map((event) => {
    const index = event.time === event.detected_time ? event.step - rows[0].step : times.findIndex((t) => t >= Date.parse(event.time));
    const mark = label(x(index), 9, MARKS[event.kind] ?? "●", "middle", "name");
    mark.append(svg("title", {}, `${say.moment(event.time)}: ${event.text}`));
    return mark;
  });
  return { marks, kinds: [...new Set(inView.map((event) => event.kind))] };
}

function timeLabels(rows, x, y, room) {
  const isShort = Date.parse(rows.at(-1).time) - Date.parse(rows[0].time) < 86400e3;
  const count = Math.min(Math.floor(room / 130), rows.length);
  return Array.from({ length: count }, (_, n) => {
    const index = Math.floor(((n + 0.5) * rows.length) / count);
    const time = rows[index].time;
    return label(x(index), y, isShort ? time.slice(11, 19) : say.moment(time).slice(0, 16));
  });
}

function legend(rows, kinds, level, hasFan) {
  const regimes = [...new Set(rows.map((row) => row.regime))].filter(Boolean).sort((a, b) => a - b);
  const entries = [
    [swatch("var(--ink)"), "actual"],
    [swatch("var(--accent)"), `forecast and ${say.percent(level)} interval`],
    ...(hasFan ? [["○ a horizon, not to scale; ● with skill"]] : []),
    ...regimes.slice(-10).map((id) => [swatch(say.ruleColour(id)), `regime of rule ${id}`]),
    ...kinds.map((kind) => [`${MARKS[kind] ?? "●"} ${kind.replace("_", " ")}`]),
  ];
  return entries.map((entry) => html("span", {}, entry));
}

/** Its frame is made once, so that it keeps the focus and the cursor while it is redrawn. */
export function seriesChart() {
  const [readout, key] = [html("p", { class: "readout" }), html("div", { class: "legend" })];
  const cursor = svg("line", { y1: TOP, stroke: "var(--muted)", "stroke-dasharray": "3 3" });
  let [rows, x, step] = [[], null, null];

  function point(index) {
    const row = rows[index];
    step = row?.step ?? null;
    cursor.style.display = row ? "" : "none";
    readout.textContent = "Point at the chart, or use the arrow keys, to read a step.";
    if (!row) return;
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, x(index));
    const before = rows[index - 1];
    const expected = before ? ` · forecast was ${say.amount(before.forecast, row.last)} (${say.interval(before)})` : "";
    readout.textContent = `${say.moment(row.time)} · ${say.amount(row.last)}${expected}`;
  }

  const frame = html("div", {
    tabindex: 0,
    role: "group",
    "aria-label": "Chart. The arrow keys move through its steps.",
    onpointermove: (event) => point(Math.round((event.clientX - frame.getBoundingClientRect().left) / x(1))),
    onpointerleave: () => point(-1),
    onkeydown: (event) => {
      const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      const from = step === null ? rows.length : step - rows[0].step;
      if (by) point(Math.min(Math.max(from + by, 0), rows.length - 1));
    },
  });

  function draw(history, events, level, horizons, width) {
    rows = history;
    const height = width < 600 ? 240 : 330;
    const ahead = horizons.filter((each) => each.lower !== null && rows.at(-1).lower !== null);
    const range = extent([...rows, ...ahead].flatMap((each) => [each.last ?? null, each.lower, each.upper]), 0.04);
    const ticks = roundValues(range, 6);
    const texts = ticks.values.map((value) => say.amount(value, ticks.step, 1));
    const right = width - 16 - 7 * Math.max(...texts.map((text) => text.length));
    const y = scale(range, [height - BOTTOM, TOP]);
    const now = right - Math.min(64 * ahead.length, 0.4 * right);
    x = scale([0, rows.length], [0, now]);
    const { marks, kinds } = eventMarks(events, rows, x);
    cursor.setAttribute("y2", height - BOTTOM);
    const parts = [
      ticks.values.map((value, i) => [gridLine(0, y(value), right, y(value)), label(width, y(value), texts[i], "end")]),
      regimeBands(rows, x, height),
      fan(ahead, rows.at(-1), [now, right], y, height - 8),
      forecastMarks(rows, x, y),
      svg("path", { d: path(rows.map((row, i) => [x(i), y(row.last)])), fill: "none", stroke: "var(--ink)", "stroke-width": 1.4 }),
      svg("circle", { cx: x(rows.length - 1), cy: y(rows.at(-1).last), r: 2.5, fill: "var(--ink)" }),
      timeLabels(rows, x, height - 8, now),
    ];
    frame.replaceChildren(chart(width, height, `The last ${rows.length} values, with their forecasts`, ...parts, marks, cursor));
    key.replaceChildren(...legend(rows, kinds, level, ahead.length > 0));
    point(step === null ? -1 : step - rows[0].step);
  }
  return { nodes: [readout, frame, key], draw };
}
