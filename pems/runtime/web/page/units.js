// The overview of a service that runs several units.
import { byId, count, distinct, el, figure, muted, note, percent, pill, priorityPill, show, statusOf, table, when, words } from "./elements.js";
import { ask } from "./requests.js";
import { askToSignIn, keepRefreshing, showAccount } from "./signing.js";

const ALARMS_SHOWN = 3;

function value(unit, name) {
  const status = unit.latest.statuses?.[name] ?? unit.latest.status;
  return el("p", "", el("b", "", name), " ", el("span", "value", figure(status === "unit_off" ? null : unit.latest.predictions[name])), muted(` ${unit.outputs[name].units} `),
    pill(...(unit.current ? statusOf(status, unit.latest.provisional) : ["Not current", "bad"])));
}

function facts(unit) {
  const shares = distinct(Object.fromEntries(Object.entries(unit.quarter?.outputs ?? {}).map(([name, own]) => [name, own.percent])));
  const [next] = Object.values(unit.due).flat().sort((a, b) => (a.by ?? "").localeCompare(b.by ?? ""));
  return table(null, [
    ...shares.map(([name, share]) => [`${name ? `${name} d` : "D"}owntime this quarter`, el("b", share >= unit.quarter.most_percent && "bad", percent(share, 2, unit.quarter.most_percent))]),
    next && [`Next test: ${/^r[a-z]+a$/.test(next.test) ? next.test.toUpperCase() : words(next.test)}`, el("b", next.overdue && "bad", next.by ?? "needed")],
    unit.latest && ["Latest sample", when(unit.latest.timestamp)],
  ].filter(Boolean), ["", "number"]);
}

function card(unit) {
  const title = unit.site ? Object.assign(el("a", "", unit.site.unit ?? unit.name), { href: unit.url }) : unit.name, alarms = unit.alarms ?? [];
  return el("article", `card${unit.healthy ? "" : " failing"}`,
    el("h2", "", title, unit.site?.unit && muted(unit.name), unit.site?.simulated && pill("Simulated", "warn"), !unit.healthy && pill(unit.site ? "Failing" : "Not running", "urgent")),
    unit.problem && el("p", "bad", unit.problem),
    unit.site && [unit.latest ? Object.keys(unit.outputs).map((name) => value(unit, name)) : el("p", "muted", "No samples yet."), facts(unit),
      alarms.slice(0, ALARMS_SHOWN).map((group) => note(priorityPill(group.priority, group.active), " ", group.latest.message)),
      alarms.length > ALARMS_SHOWN && note(`And ${count(alarms.length - ALARMS_SHOWN, "more alarm")}.`)]);
}

function warn(text) {
  Object.assign(byId("banner"), { textContent: text, hidden: !text });
  byId("units").classList.toggle("loading", Boolean(text));
}

keepRefreshing(async () => {
  try {
    const { units, access } = await ask("v1/units"), facilities = new Set(units.map((unit) => unit.site?.facility).filter(Boolean));
    const calling = units.filter((unit) => !unit.healthy || unit.alarms?.length).length, site = facilities.size === 1 ? [...facilities][0] : "Predictive emission monitoring";
    showAccount(access);
    warn("");
    byId("site").textContent = site;
    document.title = calling ? `(${calling}) ${site}` : site;
    byId("clock").textContent = `${count(units.length, "unit")}, ${calling} with alarms or faults`;
    show("units", units.map(({ now, head, ...unit }) => unit), () => units.map(card));
  } catch (error) {
    const refused = error.status === 401 || error.status === 403;
    warn(refused ? "" : `${error.message} These values are not current.`);
    if (refused) askToSignIn(error);
  }
});
