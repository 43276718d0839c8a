// Shows the view that the URL names, and keeps it up to date.

import { chosen, linkToOverview } from "./address.js";
import { get, Refused } from "./api.js";
import { html, update } from "./dom.js";
import { overview } from "./overview.js";
import { bySymbol, serviceProblems } from "./problems.js";
import { stream } from "./stream.js";

const POLL_MILLISECONDS = 1000;
const main = document.getElementById("view");
const connection = document.getElementById("connection");
const alerts = document.getElementById("alerts");
let current = null;

function report(state, mood, lines) {
  update(connection, state);
  connection.className = `badge ${mood}`;
  document.body.classList.toggle("offline", mood === "bad");
  update(alerts, lines.map((line) => html("p", {}, line)));
}

async function refresh(view) {
  try {
    const status = await get("v1/status");
    if (view === current) await view.refresh(bySymbol(status.problems));
    report("live", "good", serviceProblems(status));
  } catch (error) {
    const cause = error instanceof Refused ? error.message : "the service does not answer";
    if (!(error instanceof Refused || error instanceof DOMException || /fetch|load/i.test(error.message))) reportError(error);
    report("disconnected", "bad", [`Disconnected: ${cause.replace(/\.$/, "")}. What is shown may be out of date. Retrying.`]);
  }
}

let hurry = () => {};

/** One refresh at a time, so that an older answer never replaces a newer. `hurry` ends the wait. */
async function keepFresh(view) {
  while (view === current) {
    const hurried = new Promise((wake) => (hurry = wake));
    if (!document.hidden) await refresh(view);
    await Promise.race([hurried, new Promise((wake) => setTimeout(wake, POLL_MILLISECONDS))]);
  }
}

function route() {
  const [symbol, before] = [chosen("symbol"), current];
  before?.close?.();
  current = symbol ? stream(symbol, () => hurry()) : overview();
  document.title = symbol ? `${symbol} · Tickwise` : "Tickwise";
  main.replaceChildren(current.node);
  if (before) main.focus();
  keepFresh(current);
}

addEventListener("hashchange", route);
addEventListener("resize", () => current.redraw());
document.addEventListener("visibilitychange", () => hurry());
matchMedia("(prefers-color-scheme: light)").addEventListener("change", () => current.redraw());
addEventListener("keydown", (event) => {
  const search = document.getElementById("search");
  if (event.target.closest("input, dialog")) return;
  if (event.key === "Escape") location.hash = linkToOverview();
  if (event.key === "/" && search) {
    event.preventDefault();
    search.focus();
  }
});
route();
