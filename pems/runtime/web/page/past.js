// The views of a chosen period: its hours, its sensors and its log.
import { emissionTrends, inputTrends, wallTime } from "./charts.js";
import { availability, button, byId, count, distinct, during, el, figure, fixed, known, muted, note, pill, placesFor, press, priorityPill, statusOf, table, when, words } from "./elements.js";
import { ENTRIES, mayOperate, withdraw } from "./forms.js";
import { sensorGrid } from "./now.js";

const HOURS_ON_A_PAGE = 48;

function totals(past) {
  const tile = (value, label, tone) => el("div", "", el("b", tone, value), muted(label));
  const outputs = distinct(past.availability), named = (name, text) => (name ? `${name} ${text.toLowerCase()}` : text);
  if (!outputs.length) return [];
  return [tile(fixed(outputs[0][1].operating_minutes / 60, 1), "Operating hours"),
    ...outputs.flatMap(([name, own]) => [
      tile(availability(own.percent), named(name, "Availability"), known(own.percent) && own.percent < 95 && "warn"),
      tile(fixed(own.operating_hours - own.valid_hours, 0), named(name, "Invalid hours"))]),
    tile(fixed(past.excess_periods, 0), "Periods over a limit", past.excess_periods && "bad"),
    ...(past.short_periods ? [tile(fixed(past.short_periods, 0), "Periods with too few valid hours", "warn")] : [])];
}

function hourTable(page, past, first) {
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
  const trouble = (n) => over(n, limits) || outputs.some(([, own]) => !["ok", "unit_off"].includes(own.status[n]));
  const chosen = hours.t.map((_, n) => n).filter((n) => !byId("only-trouble").checked || trouble(n)).reverse();
  const places = Object.fromEntries(outputs.map(([name, own]) => [name, placesFor(own.value.find((value, n) => value && own.status[n] === "ok") ?? own.value.find(Boolean))]));
  const rows = chosen.slice(first, first + HOURS_ON_A_PAGE).map((n) => {
    const start = wallTime(hours.offsets, hours.t[n]), worst = outputs.map(([, own]) => own.status[n]).find((status) => status !== "ok") ?? "ok";
    const comments = past.comments.filter(([from, to]) => from < hours.t[n] + 3600 && to > hours.t[n]).map(([, , text]) => text);
    return [[el("span", "year", start.slice(0, 5)), when(start).slice(5)],
      ...outputs.map(([name, own]) => (own.status[n] === "ok"
        ? el(over(n, limits.filter((limit) => limit.output === name && limit.plain)) ? "mark" : "span", "", fixed(own.value[n], places[name]))
        : muted(known(own.value[n]) ? `(${fixed(own.value[n], places[name])})` : "–"))),
      ...rolling.map((limit) => windowCell(limit, n)),
      fixed(hours.operating_minutes[n], 0), pill(...statusOf(worst, hours.provisional[n])),
      [[...new Set(comments)].join("; "), " ", !comments.length && trouble(n) && mayOperate(page) && button("Explain", () => ENTRIES.comment(page, start), "link")]];
  });
  const header = ["Hour from", ...outputs.map(([name]) => `${name}, ${past.outputs[name].units}`),
    ...rolling.map((limit) => `${outputs.length > 1 ? `${limit.output} ` : ""}${limit.period}${limit.total ? `, ${limit.total}` : ""}`), "Minutes run", "Status", "Comment"];
  const classes = ["tight", ...[...outputs, ...rolling].map(() => "number tight"), "number tight optional", "tight", ""];
  byId("hours").replaceChildren(rows.length ? table(header, rows, classes) : el("p", "muted", "None."));
  const turn = (text, to, disabled) => Object.assign(button(text, () => hourTable(page, past, to)), { disabled }), last = first + rows.length;
  byId("pager").replaceChildren(el("div", "pager",
    rows.length > 0 && note("A value in brackets is only indicative: its hour is invalid, or its window has too few valid hours. A marked one is over its limit."),
    chosen.length > HOURS_ON_A_PAGE && el("span", "choices", muted(`${first + 1} to ${last} of ${count(chosen.length, "hour")}`),
      turn("Newer", first - HOURS_ON_A_PAGE, !first), turn("Older", last, last === chosen.length))));
}

function list(rows, classes) {
  return rows.length ? Object.assign(table(null, rows, classes), { className: "list" }) : el("p", "muted", "None in this period.");
}

function entryList(page, log) {
  const by = (entry) => muted(entry.author);
  const rows = [
    ...log.comments.map((c) => [c.start, pill("Comment", "muted"), during(c.start, c.end), [c.text, c.cause && note(`Cause: ${words(c.cause).toLowerCase()}`)], by(c)]),
    ...log.corrections.map((c) => [c.start, pill(words(c.kind), "warn"), during(c.start, c.end),
      [c.text, " ", mayOperate(page) && button("Withdraw", () => withdraw(page, c), "link")], by(c)]),
    ...log.amendments.map((a) => [a.start, pill(words(a.kind), "warn"), during(a.start, a.end), [a.text, note(count(a.count, "sample"))], by(a)]),
    ...log.spot_checks.map((c) => [c.day, pill(`Spot check ${c.passed ? "passed" : "failed"}`, c.passed ? "good" : "bad"), c.day.slice(0, 10),
      [`${c.sensor} read ${figure(c.reading, 8)} against ${figure(c.reference, 8)}, with a tolerance of ${figure(c.tolerance, 8)}.`, c.text && note(c.text)], by(c)]),
  ];
  return list(rows.sort((a, b) => b[0].localeCompare(a[0])).map((row) => row.slice(1)), ["tight", "tight", "", "number"]);
}

function alarmList(log) {
  const rows = log.alarms.map((alarm) => [priorityPill(alarm.priority, !alarm.ended), alarm.ended ? during(alarm.started, alarm.ended) : [when(alarm.started), el("b", "bad", " active")],
    [alarm.message, alarm.comment && note(alarm.comment)], muted(alarm.acknowledged ? `Acknowledged by ${alarm.acknowledged_by}` : "Not acknowledged")]);
  return [list(rows, ["tight", "tight", "", "number"]), log.more_alarms && note(`These are the latest ${rows.length}. Reports has them all as CSV.`)].filter(Boolean);
}

// Each draws what `past/NAME.json` answers. `zoom` chooses other days.
export const PAST_VIEWS = {
  hours(page, past, zoom) {
    byId("totals").replaceChildren(...totals(past));
    emissionTrends(byId("past-trend"), past.trend ?? past.hours, past.outputs, past.limits, zoom);
    (byId("only-trouble").onchange = () => hourTable(page, past, 0))();
  },
  sensors(page, past, zoom) {
    byId("past-sensors").replaceChildren(...[sensorGrid(past.evaluations)].flat());
    const choices = byId("comparisons"), draw = () => inputTrends(byId("estimates"), past.trend, choices.querySelector('[aria-pressed="true"]').dataset.difference, zoom);
    for (const each of choices.children) each.onclick = () => (press(each), draw());
    draw();
  },
  log(page, log) {
    byId("past-entries").replaceChildren(entryList(page, log));
    byId("past-alarms").replaceChildren(...alarmList(log));
  },
};
