// The views of a chosen period: its hours, its sensors and its log.
import { emissionTrends, exactTime, inputTrends, wallTime } from "./charts.js";
import { availability, button, byId, count, link, percent, show, distinct, during, el, figure, fixed, known, muted, note, pill, placesFor, press, statusOf, table, when, words } from "./elements.js";
import { ENTRIES, mayOperate } from "./forms.js";
import { alarmList, entryList } from "./log.js";
import { sensorGrid } from "./now.js";

const HOURS_ON_A_PAGE = 48, PERIODS_SHOWN = 12;

function totals(past) {
  const tile = (value, label, tone) => el("div", "", el("b", tone, value), muted(label));
  const outputs = distinct(past.availability), named = (name, text) => (name ? `${name} ${text.toLowerCase()}` : text);
  if (!outputs.length) return [];
  const shares = distinct(Object.fromEntries(Object.entries(past.downtime).map(([name, own]) => [name, own.percent])));
  return [tile(fixed(outputs[0][1].operating_minutes / 60, 1), "Operating hours"),
    ...shares.map(([name, share]) => tile(percent(share, 2, 5), named(name, "Downtime"), share >= 5 && "bad")),
    ...outputs.flatMap(([name, own]) => [
      tile(availability(own.percent), named(name, "Availability"), known(own.percent) && own.percent < 95 && "warn"),
      tile(fixed(own.operating_hours - own.valid_hours, 0), named(name, "Invalid hours"))]),
    tile(fixed(past.excess_periods, 0), "Periods over a limit", past.excess_periods && "bad"),
    ...(past.short_periods ? [tile(fixed(past.short_periods, 0), "Periods with too few valid hours", "warn")] : [])];
}

// The periods of the periodic report, the latest first.
function downtimeList(past, go) {
  const periods = distinct(Object.fromEntries(Object.entries(past.downtime ?? {}).map(([name, own]) => [name, own.episodes])))
    .flatMap(([name, own]) => own.map((period) => ({ ...period, name }))).sort((a, b) => b.start.localeCompare(a.start));
  byId("downtime-card").hidden = !periods.length;
  const rows = periods.slice(0, PERIODS_SHOWN).map((period) => [link(during(period.start, period.end), () => go({ hour: period.start })),
    el("b", "", `${fixed(period.hours, 1)} h`),
    [period.name && `${period.name}: `, statusOf(period.status)[0], period.sensor && [": ", el("b", "", period.sensor)], period.reason && note(period.reason), period.comments.map((text) => note(text))],
    words(period.cause)]);
  return [Object.assign(table(null, rows, ["tight", "number tight", "", "number"]), { className: "list periods" }),
    periods.length > rows.length && note(`These are the latest ${rows.length} of ${periods.length}. The report has them all.`)];
}

function hourTable(page, past, { filters, go }) {
  if (!past.hours) {
    byId("pager").replaceChildren();
    return byId("hours").replaceChildren(el("p", "muted", "No whole hour is recorded in this period."));
  }
  const { hours, limits } = past, outputs = Object.entries(hours.outputs), rolling = limits.filter((limit) => !limit.plain);
  const over = (n, own) => own.some((limit) => hours.windows[limit.name].exceeds[n]);
  const windowCell = (limit, n) => {
    const own = hours.windows[limit.name], text = (value) => fixed(value, limit.total ? placesFor(limit.value) : places[limit.output]);
    return [known(own.average[n]) ? el(own.exceeds[n] ? "mark" : "span", "", text(own.average[n])) : muted(known(own.indicative[n]) ? `(${text(own.indicative[n])})` : "–"),
      limit.varies && known(own.limit[n]) && muted(` of ${figure(own.limit[n])}`)];
  };
  const lost = (n) => outputs.some(([, own]) => !["ok", "unit_off"].includes(own.status[n])), trouble = (n) => over(n, limits) || lost(n);
  const chosen = hours.t.map((_, n) => n).filter((n) => !filters.trouble || trouble(n)).reverse();
  const first = Math.min(Math.max(Number(filters.from) || 0, 0), Math.max(chosen.length - 1, 0));
  const places = Object.fromEntries(outputs.map(([name, own]) => [name, placesFor(own.value.find((value, n) => value && own.status[n] === "ok") ?? own.value.find(Boolean))]));
  const rows = chosen.slice(first, first + HOURS_ON_A_PAGE).map((n) => {
    const start = wallTime(hours.offsets, hours.t[n]), worst = outputs.map(([, own]) => own.status[n]).find((status) => status !== "ok") ?? "ok";
    const comments = past.comments.filter(([from, to]) => from < hours.t[n] + 3600 && to > hours.t[n]).map(([, , text]) => text);
    return [Object.assign(link([el("span", "year", start.slice(0, 5)), when(start).slice(5)], () => go({ hour: exactTime(hours.offsets, hours.t[n]) })), { title: "Explain this hour" }),
      ...outputs.map(([name, own]) => (own.status[n] === "ok"
        ? el(over(n, limits.filter((limit) => limit.output === name && limit.plain)) ? "mark" : "span", "", fixed(own.value[n], places[name]))
        : muted(known(own.value[n]) ? `(${fixed(own.value[n], places[name])})` : "–"))),
      ...rolling.map((limit) => windowCell(limit, n)),
      fixed(hours.operating_minutes[n], 0), [pill(...statusOf(worst, hours.provisional[n])), worst !== "ok" && muted(` ${outputs.map(([, own]) => own.sensor[n]).find(Boolean) ?? ""}`)],
      [[...new Set(comments)].join("; "), " ", !comments.length && trouble(n) && mayOperate(page) && link("Give a cause", () => ENTRIES.comment(page, start, [over(n, limits) && "excess", lost(n) && "downtime"].filter(Boolean)))]];
  });
  const header = ["Hour from", ...outputs.map(([name]) => `${name}, ${past.outputs[name].units}`),
    ...rolling.map((limit) => `${outputs.length > 1 ? `${limit.output} ` : ""}${limit.period}${limit.total ? `, ${limit.total}` : ""}`), "Minutes run", "Status", "Comment"];
  const classes = ["tight", ...[...outputs, ...rolling].map(() => "number tight"), "number tight optional", "tight", ""];
  byId("hours").replaceChildren(rows.length ? table(header, rows, classes) : el("p", "muted", "None."));
  const turn = (text, to, disabled) => Object.assign(button(text, () => go({ from: Math.max(to, 0) })), { disabled }), last = first + rows.length;
  byId("pager").replaceChildren(el("div", "pager",
    rows.length > 0 && note("A value in brackets is only indicative: its hour is invalid, or its window has too few valid hours. A marked one is over its limit. Click an hour to have it explained."),
    chosen.length > HOURS_ON_A_PAGE && el("span", "choices", muted(`${first + 1} to ${last} of ${count(chosen.length, "hour")}`),
      turn("Newer", first - HOURS_ON_A_PAGE, !first), turn("Older", last, last === chosen.length))));
}

// Each draws what `past/NAME.json` answers. `zoom` chooses other days, and `go` other `filters`.
export const PAST_VIEWS = {
  hours(page, past, how) {
    const { filters, go, zoom } = how;
    byId("totals").replaceChildren(...totals(past));
    Object.assign(byId("record-begins"), { hidden: !past.record_begins, textContent: past.record_begins && `The record begins at ${when(past.record_begins)}. Earlier time counts neither as operation nor as downtime.` });
    emissionTrends(byId("past-trend"), past.trend ?? past.hours, past.outputs, past.limits, zoom);
    show("downtime", past.downtime, () => downtimeList(past, go));
    Object.assign(byId("only-trouble"), { checked: Boolean(filters.trouble), onchange: ({ target }) => go({ trouble: target.checked && 1, from: null }) });
    // Drawing the same table again would take the keyboard's place in it away.
    const basis = JSON.stringify([past.hours, past.comments, filters.trouble, filters.from, page.access]);
    if (byId("hours").basis !== basis) hourTable(page, past, how);
    byId("hours").basis = basis;
    byId("hours").onclick = ({ target }) => !target.closest("button") && getSelection().isCollapsed && target.closest("tbody tr")?.querySelector("button").click();
  },
  sensors(page, past, { filters, go, zoom }) {
    show("past-sensors", past.evaluations, () => sensorGrid(past.evaluations));
    for (const each of byId("comparisons").children) {
      each.onclick = () => go({ difference: each.dataset.difference && 1 });
      if (Boolean(each.dataset.difference) === Boolean(filters.difference)) press(each);
    }
    inputTrends(byId("estimates"), past.trend, filters.difference, zoom);
  },
  log(page, log) {
    show("past-entries", [log.entries, page.access], () => [entryList(page, log.entries), log.more_entries && note("These are the latest. The CSV has them all.")]);
    show("past-alarms", log.alarms, () => [alarmList(log.alarms), log.more_alarms && note(`These are the latest ${log.alarms.length}. Reports has them all as CSV.`)]);
  },
};
