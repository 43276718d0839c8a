// One stream, live.

import { about, get } from "./api.js";
import { badge, choices, html, muted, panel } from "./dom.js";
import { ellipseChart } from "./ellipse-chart.js";
import { nearestFirst } from "./fan.js";
import * as say from "./format.js";
import { seriesChart } from "./series-chart.js";
import * as parts from "./stream-parts.js";
import { waterfallChart } from "./waterfall-chart.js";

const SPANS = ["60", "250", "1000", "5000"];
const NEXT = "next step";

/** The forecast, with a horizon's numbers in place of those of the next step. */
function atHorizon(forecast, horizon, explanation) {
  if (!horizon) return forecast;
  const own = Object.entries(explanation.models).map(([name, { change, weight }]) => [name, { forecast: forecast.last + change, weight }]);
  const naive = { forecast: forecast.last, weight: Math.max(own.reduce((left, [, { weight }]) => left - weight, 1), 0) };
  return { ...forecast, ...forecast.horizons[horizon], models: { naive, ...Object.fromEntries(own) } };
}

export function stream(query, remember) {
  const symbol = query.get("symbol");
  let data = null;
  let fetched = "";

  const chosen = (name, offered, otherwise) => (offered.includes(query.get(name)) ? query.get(name) : otherwise);
  const chooser = (name, title, then) =>
    choices(title, (value) => {
      remember(name, value);
      then();
    });
  const spans = chooser("steps", "Steps shown", () => refresh().catch(() => {})); // the next poll reports it
  const aimed = chooser("horizon", "Horizon", () => refresh().catch(() => {}));
  const explained = chooser("why", "Forecast explained", draw);
  const ruled = chooser("rules", "Model", draw);

  const series = seriesChart();
  const panels = {
    series: panel("Series and forecast", spans.node, "wide"),
    horizons: panel("Horizons", "", "wide"),
    why: panel("Why this forecast", explained.node),
    volatility: panel("Volatility and tails"),
    models: panel("Models"),
    events: panel("Events"),
    map: panel("Where the rules lie"),
    rules: panel("Rules", ruled.node),
  };
  panels.series.show(series.nodes);
  const [state, tiles] = [html("span", { class: "choices" }), html("div", { class: "tiles wide" })];
  const updated = html("span", { class: "muted end" });
  const stack = (...names) => html("div", { class: "stack" }, names.map((name) => panels[name].node));
  const content = html("div", { class: "grid", hidden: "" }, tiles, panels.series.node, panels.horizons.node, stack("why", "models", "events"), stack("volatility", "map", "rules"));
  const missing = html(
    "div",
    { class: "panel empty", hidden: "" },
    html("h2", {}, "No such stream yet"),
    muted("It will appear here after its first step."),
  );
  const bar = html("div", { class: "bar" }, html("a", { href: "#/" }, "← Streams"), html("h1", {}, symbol), state, aimed.node, updated);
  aimed.node.classList.remove("end");

  function drawWhy({ explanation, forecast }) {
    const names = ["served", ...Object.keys(explanation.models)];
    // With nothing served but "no change", a model's own forecast is what there is to explain.
    const name = chosen("why", names, explanation.change || !forecast.ready ? "served" : names[1] ?? "served");
    const breakdown = explanation.models[name] ?? explanation;
    explained.set(names, name);
    panels.why.show(
      html("p", {}, explanation.text.replace(`${explanation.volatility?.text} `, "")),
      name !== "served" && muted(breakdown.text.split(" Its most active rule")[0]),
      breakdown.change !== 0 && html("p", {}, waterfallChart(breakdown, panels.why.body.clientWidth)),
      parts.driverList(forecast.drivers),
    );
  }

  function drawVolatility({ volatility }, forecast) {
    if (!volatility) return panels.volatility.show(muted("It is forecast once the series has warmed up and moved."));
    const unit = forecast.transform === "log" ? 100 : 1;
    const contributions = volatility.contributions.map((part) => ({ label: part.feature, contribution: unit * part.contribution }));
    const change = unit * (volatility.value - volatility.baseline);
    const total = `over the average${unit > 1 ? ", in %" : ""}`;
    panels.volatility.show(
      html("p", {}, volatility.text),
      change !== 0 && html("p", {}, waterfallChart({ change, contributions }, panels.volatility.body.clientWidth, total)),
      parts.tailTable(forecast),
    );
  }

  function draw() {
    if (data === null) return;
    const { history, rules, scores, events, horizon } = data;
    const forecast = atHorizon(data.forecast, horizon, data.explanation);
    const horizons = history.length ? nearestFirst(forecast.horizons, history) : [];
    const names = Object.keys(forecast.horizons);
    aimed.set(names.length ? [NEXT, ...names] : [], horizon || NEXT);
    tiles.replaceChildren(...parts.tiles(forecast, scores, horizon));
    spans.set(SPANS, chosen("steps", SPANS, "250"));
    if (history.length) series.draw(history, events, forecast.level, horizons, panels.series.body.clientWidth);
    panels.horizons.node.hidden = !horizons.length;
    panels.horizons.show(parts.horizonTable(data.forecast, horizons));
    drawWhy(data);
    drawVolatility(data.explanation, forecast);
    const models = [...new Set(rules.rules.map((rule) => rule.model))];
    const model = chosen("rules", models, models[0]);
    ruled.set(models.length > 1 ? models : [], model);
    panels.rules.show(parts.ruleList(rules.rules.filter((rule) => rule.model === model)));
    panels.map.show(ellipseChart(rules, panels.map.body.clientWidth));
    panels.models.show(parts.modelTable(forecast, scores));
    panels.events.show(parts.eventList(events));
  }

  async function refresh() {
    const [forecast] = (await get("forecasts", { symbol })).forecasts;
    const limit = chosen("steps", SPANS, "250");
    const names = Object.keys(forecast?.horizons ?? {});
    const horizon = chosen("horizon", names, "");
    const version = forecast && `${forecast.generation} ${forecast.step} ${limit} ${horizon} ${names}`;
    if (forecast && version !== fetched) {
      const [{ history }, { events }, ...rest] = await Promise.all([
        about("history", symbol, { limit }),
        about("events", symbol),
        ...["explanations", "rules", "scores"].map((route) => about(route, symbol, horizon ? { horizon } : {})),
      ]);
      const [explanation, rules, scores] = rest;
      data = { forecast, history, events, explanation, rules, scores, horizon };
      content.hidden = false;
      fetched = version;
      draw();
    }
    [content.hidden, missing.hidden] = [!forecast, Boolean(forecast)];
    state.replaceChildren(...(forecast ? [say.trust({ ...forecast, ...forecast.horizons[horizon] }), ...say.freshness(forecast)] : []));
    updated.textContent = forecast ? `${say.whyStale(forecast)}updated ${say.age(forecast.published_at)}` : "";
  }
  return { node: html("div", {}, bar, missing, content), refresh, redraw: draw };
}
