// Shows the view that the URL names, and keeps it up to date.

import { get, Refused } from "./api.js";
import { html } from "./dom.js";
import { overview } from "./overview.js";
import { stream } from "./stream.js";

const POLL_MILLISECONDS = 1000;
const PROBLEMS_SHOWN = 3;
const main = document.getElementById("view");
const connection = document.getElementById("connection");
const alerts = document.getElementById("alerts");
let current = null;

function report(state, mood, lines) {
  if (connection.textContent !== state) connection.textContent = state;
  connection.className = `badge ${mood}`;
  document.body.classList.toggle("offline", mood === "bad");
  if (alerts.textContent !== lines.join("")) alerts.replaceChildren(...lines.map((line) => html("p", {}, line)));
}

function troubles({ partitions, problems }) {
  const lines = problems.slice(0, PROBLEMS_SHOWN).map((p) => (p.symbol ? `${p.symbol}: ` : "") + p.detail);
  if (problems.length > PROBLEMS_SHOWN) lines.push(`/v1/status lists ${problems.length} problems in all.`);
  if (partitions.some((partition) => !partition.worker)) lines.unshift("A partition has no worker, so its forecasts are standing still.");
  return lines;
}

async function keepFresh(view) {
  while (view === current) {
    try {
      const [status] = await Promise.all([get("status"), view.refresh()]);
      report("live", "good", troubles(status));
    } catch (error) {
      const cause = error instanceof Refused ? error.message : "the service does not answer";
      if (!(error instanceof Refused || error instanceof DOMException || /fetch|load/i.test(error.message))) reportError(error);
      report("disconnected", "bad", [`Disconnected: ${cause}. What is shown may be out of date. Retrying.`]);
    }
    do await new Promise((wake) => setTimeout(wake, POLL_MILLISECONDS));
    while (document.hidden);
  }
}

function route() {
  const query = new URLSearchParams(location.hash.replace(/^#\/?\??/, ""));
  const remember = (name, value) => {
    if (value) query.set(name, value);
    else query.delete(name);
    history.replaceState(null, "", `#/?${query}`);
  };
  const isFirst = current === null;
  current = (query.has("symbol") ? stream : overview)(query, remember);
  document.title = query.has("symbol") ? `${query.get("symbol")} · Tickwise` : "Tickwise";
  main.replaceChildren(current.node);
  if (!isFirst) main.focus();
  keepFresh(current);
}

addEventListener("hashchange", route);
addEventListener("resize", () => current.redraw());
addEventListener("keydown", (event) => {
  const search = document.getElementById("search");
  if (event.target.closest("input, dialog")) return;
  if (event.key === "Escape") location.hash = "#/";
  if (event.key === "/" && search) {
    event.preventDefault();
    search.focus();
  }
});
route();
