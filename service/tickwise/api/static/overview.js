// All the streams, as a table that can be searched and sorted.

import { get } from "./api.js";
import { badge, html, muted, swatch } from "./dom.js";
import * as say from "./format.js";

const PAGE = 200;
const linkTo = (symbol) => `#/?${new URLSearchParams({ symbol })}`;

const COLUMNS = [
  { title: "Symbol", key: (s) => s.symbol.toLowerCase() },
  { title: "Last", key: (s) => s.last, cell: (s) => say.amount(s.last) },
  { title: "Forecast", optional: true, key: (s) => s.forecast, cell: (s) => say.amount(s.forecast, s.last) },
  {
    title: "Move",
    optional: true,
    key: (s) => (s.forecast - s.last) / (Math.abs(s.last) || 1),
    cell: (s) => html("span", { class: say.direction(s.forecast - s.last) }, say.move(s)),
  },
  { title: "Interval", optional: true, key: (s) => (s.upper - s.lower) / (Math.abs(s.last) || 1), cell: say.interval },
  {
    title: "Skill",
    key: (s) => (s.skill ?? -Infinity) + s.has_skill,
    cell: (s) => [html("span", { class: "optional" }, `${say.skill(s.skill)} `), say.trust(s)],
  },
  {
    title: "Volatility",
    key: (s) => (s.transform === "log" ? s.volatility : s.volatility / (Math.abs(s.last) || 1)) ?? 0,
    cell: (s) => say.size(s.volatility, s.transform),
  },
  {
    title: "Regime",
    optional: true,
    key: (s) => s.regime_name ?? "",
    cell: (s) => (s.regime ? [swatch(say.ruleColour(s.regime)), s.regime_name ?? `rule ${s.regime}`] : say.UNKNOWN),
  },
  { title: "Tick time (UTC)", optional: true, key: (s) => s.time, cell: (s) => say.moment(s.time) },
  {
    title: "Updated",
    key: (s) => s.published_at,
    cell: (s) => {
      if (say.isResting(s)) return badge("market closed");
      return s.stale ? badge(s.stale_reason === "silent" ? "stale" : s.stale_reason, "bad") : html("span", { class: "muted" }, say.age(s.published_at));
    },
  },
];

async function allStreams() {
  let page = await get("streams");
  const streams = page.streams;
  while (page.next !== null) {
    page = await get("streams", { after: page.next });
    streams.push(...page.streams);
  }
  return streams;
}

function newRow(symbol) {
  const name = html("th", { scope: "row" }, html("a", { href: linkTo(symbol) }, symbol));
  return html("tr", {}, name, COLUMNS.slice(1).map((c) => html("td", { class: c.optional ? "optional" : null })));
}

function emptyState() {
  const tick = `curl ${location.origin}${location.pathname}v1/ticks -d '{"symbol": "ACME", "value": 101.5}'`;
  return html(
    "div",
    { class: "empty" },
    html("h2", {}, "No streams yet"),
    muted("A stream starts with its first tick. Send one, or load history with tickwise feed."),
    html("pre", {}, tick),
  );
}

export function overview(query, remember) {
  let streams = null;
  let rows = new Map(); // kept between draws, so that a focused link stays focused
  let shown = [];
  let limit = PAGE;
  let sort = query.get("sort") ?? "Symbol";

  const search = html("input", {
    id: "search",
    type: "search",
    class: "end",
    placeholder: "Search symbols  ( / )",
    "aria-label": "Search symbols",
    value: query.get("q") ?? "",
    oninput: () => {
      remember("q", search.value);
      draw();
    },
    onkeydown: (event) => {
      if (event.key === "Enter" && shown.length) location.hash = linkTo(shown[0].symbol);
    },
  });
  const sortBy = (title) => {
    sort = sort === title ? `-${title}` : title;
    remember("sort", sort);
    draw();
  };
  const heads = COLUMNS.map(({ title, optional }) =>
    html("th", { scope: "col", class: optional ? "optional" : null }, html("button", { onclick: () => sortBy(title) }, title)),
  );
  const showMore = () => {
    limit += PAGE;
    draw();
  };
  const [count, body, notice] = [html("span", { class: "muted" }), html("tbody"), html("div")];
  const table = html("table", { hidden: "" }, html("thead", {}, html("tr", {}, heads)), body);
  const more = html("button", { onclick: showMore, hidden: "" }, "Show more");
  const node = html(
    "div",
    {},
    html("div", { class: "bar" }, html("h1", {}, "Streams"), count, search),
    html("div", { class: "panel scroll" }, table, notice),
    html("p", {}, more),
  );

  function arrange() {
    const wanted = search.value.trim().toLowerCase();
    const sign = sort.startsWith("-") ? -1 : 1;
    const column = COLUMNS.find(({ title }) => title === sort.replace("-", "")) ?? COLUMNS[0];
    heads.forEach((head, i) => head.setAttribute("aria-sort", COLUMNS[i] !== column ? "none" : sign > 0 ? "ascending" : "descending"));
    const order = (a, b) => sign * ((column.key(a) > column.key(b)) - (column.key(a) < column.key(b)));
    return streams.filter((s) => s.symbol.toLowerCase().includes(wanted)).sort(order);
  }

  function draw() {
    if (streams === null) return;
    const matching = arrange();
    shown = matching.slice(0, limit);
    rows = new Map(shown.map(({ symbol }) => [symbol, rows.get(symbol) ?? newRow(symbol)]));
    const wanted = [...rows.values()];
    if (wanted.length !== body.rows.length || wanted.some((row, i) => row !== body.rows[i])) {
      const focused = document.activeElement;
      body.replaceChildren(...wanted);
      focused?.focus({ preventScroll: true });
    }
    for (const each of shown) {
      const row = rows.get(each.symbol);
      row.className = each.stale ? "stale" : "";
      COLUMNS.slice(1).forEach((column, i) => row.cells[i + 1].replaceChildren(...[column.cell(each)].flat()));
    }
    const tally = (test) => streams.filter(test).length.toLocaleString("en-US");
    count.textContent = `${tally(() => true)} in all · ${tally((s) => s.has_skill)} with skill · ${tally((s) => s.stale)} stale`;
    table.hidden = !shown.length;
    more.hidden = shown.length === matching.length;
    more.textContent = `Show more (${matching.length - shown.length} left)`;
    const nothing = streams.length ? html("p", { class: "empty muted" }, "No symbol matches.") : emptyState();
    if (shown.length) notice.replaceChildren();
    else if (notice.textContent !== nothing.textContent) notice.replaceChildren(nothing);
  }

  async function refresh() {
    streams = await allStreams();
    draw();
  }
  return { node, refresh, redraw: draw };
}
