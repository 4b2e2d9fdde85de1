// The view of the present: values, forecasts, alarms, inputs and quality assurance.
import { auditTrends } from "./audits.js";
import { emissionTrends, MONTHS } from "./charts.js";
import { availability, bar, button, percent, byId, count, distinct, el, figure, fixed, known, muted, note, pill, priorityPill, show, statusOf, table, toast, when, words } from "./elements.js";
import { acknowledge, mayOperate } from "./forms.js";

// Where a limit stands on its bar.
const LIMIT_AT = 0.8;

// The time alone, if it is on the latest sample's day.
const brief = (page, time) => (time.slice(0, 10) === page.latest?.timestamp.slice(0, 10) ? time.slice(11, 16) : when(time));

function limitForecast(page, limit, ahead, units) {
  const lines = [];
  if (known(ahead?.average)) lines.push("Forecast ", el("b", ahead.exceeds && "warn", figure(ahead.average)), limit.varies && ` of ${figure(ahead.limit)}`, ` at ${brief(page, ahead.end)}. `);
  else if (ahead?.short) lines.push(`Too few hours will be valid at ${brief(page, ahead.end)}. `);
  if (ahead?.exceeded_at) {
    const until = ahead.allowed_until === ahead.exceeded_at ? "then" : brief(page, ahead.allowed_until);
    lines.push(el("b", "warn", `Over the limit at ${brief(page, ahead.exceeded_at)}`,
      ahead.allowed > 0 ? `, unless ${limit.output} stays under ${figure(ahead.allowed)} ${units} until ${until}.` : "."));
  }
  return lines.length > 0 && note(lines);
}

// What a total lacks, or holds that was not measured.
function totalNote(limit) {
  const lost = limit.operating_hours - limit.valid_hours - limit.substituted_hours;
  const lines = [!limit.whole && `Counted only since ${when(limit.window_start)}. `, limit.substituted_hours > 0 && `${count(limit.substituted_hours, "hour")} substituted. `,
    lost > 0 && `It lacks ${count(lost, "hour")}${known(limit.indicative) ? `, and would be about ${figure(limit.indicative)} with them` : ""}.`].filter(Boolean);
  return lines.length > 0 && note(lines);
}

// `limit` has its latest window's figures, with that window's own `limit`.
function limitGauge(page, limit, outputUnits) {
  const ahead = page.forecast?.limits[limit.name], most = limit.limit ?? limit.value, units = limit.units ?? outputUnits;
  const value = limit.average ?? limit.indicative, unsure = !known(limit.average), share = (of, against = most) => (LIMIT_AT * of) / against;
  const tone = limit.exceeds ? "bad" : (limit.short || limit.total) && limit.indicative > most && "warn";
  return el("div", "limit",
    el("p", "", el("span", "", limit.measure, " ", limit.end && muted(limit.finished ? `to ${brief(page, limit.end)}` : "so far")),
      el("b", tone, known(value) ? `${unsure ? `(${figure(value)})` : figure(value)} of ${figure(most)} ${units}` : `none yet; limit ${figure(most)} ${units}`)),
    bar(known(value) && [tone || (unsure && "unsure"), 0, share(value)], ["stop", LIMIT_AT],
      known(ahead?.average) && [ahead.exceeds ? "ahead warn" : "ahead", Math.min(share(ahead.average, ahead.limit), 0.99)]),
    !limit.total && limit.end && (unsure || limit.short) && note(!limit.whole && "The window is not yet full. ",
      `${figure(limit.valid_hours)} of ${count(limit.operating_hours, "hour")} valid`, known(value) && unsure && ", so the figure is only indicative", "."),
    limit.total && limit.end && totalNote(limit),
    limitForecast(page, limit, ahead, outputUnits));
}

const faultySensors = (page) => Object.entries(page.sensors?.rows ?? {}).filter(([, days]) => days.at(-1)?.status === "warning").map(([name]) => name);

function outputCard(page, name) {
  const latest = page.latest, units = page.outputs[name].units, hour = page.forecast?.hour.outputs[name];
  const status = latest.statuses?.[name] ?? latest.status, [low, high] = latest.intervals[name] ?? [];
  const value = status === "unit_off" ? null : latest.predictions[name];
  const faulty = status === "ok" ? faultySensors(page) : [];
  const label = status === "ok" && latest.correction ? [`Set aside: ${latest.correction}`, "warn"] : faulty.length ? ["Set to be void", "bad"] : statusOf(status, latest.provisional);
  const explained = faulty.length ? `As today stands, the check of ${faulty.join(" and ")} will void its data.` : status === "ok" ? latest.provisional && "Final once the day's sensors have been evaluated." : latest.reason;
  const gauges = page.limits.filter((limit) => limit.output === name).map((limit) => limitGauge(page, limit, units));
  return el("article", "card output",
    el("div", "", el("h2", "", name, pill(...label)),
      el("span", "value", figure(value)), muted(` ${units}`),
      known(value) && el("p", "muted", `90 % interval ${figure(low)} to ${figure(high)}`),
      known(hour?.so_far) && el("p", "", "This hour ", el("b", "", figure(hour.so_far)), " so far",
        known(hour.average) && [", forecast ", el("b", "", figure(hour.average))]),
      hour && !["ok", "unit_off"].includes(hour.status) && el("p", "bad", `This hour is set to be invalid: ${statusOf(hour.status)[0].toLowerCase()}.`),
      explained && note(explained)),
    gauges.length > 0 && el("div", "", gauges));
}

function downtimeCard({ quarter, record_begins }) {
  const outputs = distinct(quarter.outputs), several = outputs.length > 1, most = quarter.most_percent;
  return el("article", "card downtime", el("h2", "", "Downtime this quarter", muted(`since ${quarter.start.slice(0, 10)}${quarter.start.slice(0, 13) === record_begins.slice(0, 13) ? ", when the record begins" : ""}`)),
    outputs.map(([name, own]) => {
      const tone = own.percent >= most ? "bad" : own.percent >= 0.8 * most && "warn";
      const causes = Object.entries(own.by_status).map(([status, hours]) => [statusOf(status)[0], `${fixed(hours, 1)} h`]);
      return el("div", "limit",
        el("p", "", el("span", "", several && `${name} `, el("b", `${several ? "" : "share"} ${tone || ""}`, percent(own.percent, 2, most))), muted(`against ${most} %`)),
        bar(known(own.percent) && [tone, 0, (LIMIT_AT * own.percent) / most], ["stop", LIMIT_AT]),
        note(`${fixed(own.downtime_hours, 1)} of ${fixed(own.operating_hours, 1)} operating hours. `,
          own.hours_left > 0 ? `If the unit runs to the quarter's end, ${fixed(own.hours_left, 0)} h more may be lost.` : `The quarter can no longer end under ${most} %.`),
        causes.length > 0 && table(null, causes, ["", "number"]));
    }));
}

// Excursions that are over make one row, whichever inputs they were of.
export function alarmRows(page) {
  const serious = page.groups.filter((group) => group.priority !== "low");
  const over = serious.filter((group) => group.latest.kind === "out_of_envelope" && !group.active);
  if (over.length < 2) return serious;
  const merged = { ...over[0], parts: over, waiting: over.reduce((sum, group) => sum + group.waiting, 0), since: over.map((group) => group.since).sort()[0] };
  return serious.flatMap((group) => (group === over[0] ? merged : over.includes(group) ? [] : group));
}

function groupTable(page, groups) {
  if (!groups.length) return el("p", "muted", "None.");
  const made = table(null, groups.map((group) => [
    [priorityPill(group.priority, group.active), " ", group.active ? el("b", group.priority === "low" ? "" : "bad", "Active") : muted("Ended")],
    when(group.latest.started),
    [group.latest.message, group.waiting > 1 && el("p", "note", el("b", "", `${group.waiting} times`), ` since ${when(group.since)}`,
      group.parts && ` (${group.parts.map((part) => `${part.latest.subject ?? "earlier"} ${part.waiting}`).join(", ")})`, ". This is the latest."),
      group.latest.comment && el("p", "note lines", group.latest.comment)],
    !group.waiting ? group.latest.acknowledged_by && muted(`Acknowledged by ${group.latest.acknowledged_by}`)
      : mayOperate(page) && button(group.waiting > 1 ? `Acknowledge ${group.waiting}` : "Acknowledge", () => acknowledge(page, group.parts ?? [group])),
  ]), ["tight", "tight", "", "number"]);
  made.className = "list";
  return made;
}

function inputTable(page) {
  const off = page.latest?.status === "unit_off", faulty = faultySensors(page);
  const rows = page.inputs.map((input) => {
    const ranged = known(input.low), outside = input.outside && !off, numeric = typeof input.value === "number";
    const share = 0.1 + (0.8 * (input.value - input.low)) / (input.high - input.low || 1);
    let value = pill(input.why ? `Missing: ${input.why}` : "Missing", page.latest && !off ? "bad" : "muted");
    if (known(input.value)) value = el("b", outside && "bad", numeric ? figure(input.value, 5) : input.value, outside && " outside");
    if (known(input.value) && faulty.includes(input.name)) value = [pill("Faulty", "bad"), " ", value];
    const range = ranged ? bar(["band", 0.1, 0.9], numeric && [outside ? "mark bad" : "mark", 0.01 + 0.98 * share]) : input.allowed?.join(", ");
    return [[input.name, input.units && muted(` ${input.units}`)], value, ranged && muted(figure(input.low)), range, ranged && muted(figure(input.high))];
  });
  return table(["Input", "Now", "Least", "", "Most"], rows, ["", "number", "number", "grow", "tight"]);
}

export const verdictOf = (day) => (day.check === "envelope" ? "Outside the envelope" : words(day.status));

function sensorSign(day) {
  if (!day) return ["·", "muted"];
  if (day.check === "envelope") return ["↕", "warn"];
  if (day.status === "defective") return day.voids_day ? ["✕", "bad"] : ["!", "warn"];
  return { ok: ["✓", "good"], advisory: ["i", "advice"], warning: ["!", "warn"] }[day.status] ?? ["–", "muted"];
}

export function sensorGrid(grid) {
  const sensors = Object.entries(grid?.rows ?? {});
  if (!sensors.length) return el("p", "muted", "No day has been evaluated here. Each is evaluated just after its midnight.");
  const cell = (name) => (day, n) => {
    const [sign, tone] = sensorSign(day), node = button(sign, () => toast(node.title), `day ${tone}`);
    node.title = `${name}, ${grid.days[n]}: ${day ? [verdictOf(day), day.detail].filter(Boolean).join(": ") : "No evaluation"}`;
    node.setAttribute("aria-label", node.title);
    return node;
  };
  const made = table([grid.days[0].slice(0, 4), ...grid.days.map((day, n) => [(!n || day.endsWith("-01")) && [MONTHS[day.slice(5, 7) - 1], el("br")], day.slice(8)])], sensors.map(([name, days]) => [name, ...days.map(cell(name))]));
  made.className = "grid";
  return [made, note("✓ sound; i an advisory; ! a warning, or some rows lost; ↕ outside the envelope; ✕ defective, and data are void; – not evaluated. Click a day for the reason.")];
}

function availabilityTable(page) {
  const names = Object.keys(page.outputs);
  const rows = Object.entries(page.availability ?? {}).map(([period, own]) => [period, String(own[names[0]].operating_hours),
    ...names.map((name) => el("b", known(own[name].percent) && own[name].percent < 95 && "warn", availability(own[name].percent)))]);
  return [table(["", "Operating hours", ...names], rows, ["", "number", ...names.map(() => "number")]),
    note("Valid hours as a share of operating hours, by 40 CFR 60.13(h)(2). Today's hours are provisional.")];
}

function assuranceTable(page) {
  const checked = page.known_answers_passed, rows = [];
  for (const [name, tests] of Object.entries(page.due)) {
    for (const test of tests) {
      const text = test.by ? `${test.overdue ? "Overdue since" : "Due by"} ${test.by}` : "Needed";
      rows.push([`${name}: ${page.due_names[test.test] ?? words(test.test)}`, [el("b", test.overdue && "bad", text), muted(` ${test.clause}`)]]);
    }
  }
  if (!page.has_history) rows.push(["Audits", "Not followed: the service has no QA history"]);
  for (const c of page.certificates) rows.push([`Certificate, ${c.target}`, [pill(c.verdict, c.verdict === "pass" ? "good" : "bad"), ` ${c.sha256.slice(0, 12)}`]]);
  if (!page.certificates.length) rows.push(["Certificate", pill("none", "warn")]);
  rows.push(["Model", [known(checked) && pill(`known answers ${checked ? "pass" : "fail"}`, checked ? "good" : "bad"), ` ${page.model_sha256.slice(0, 12)}`]]);
  for (const peer of page.peers) rows.push([peer.name, peer.connected ? pill("connected", "good") : pill("not connected", "bad")]);
  for (const [name, sender] of [["Webhook", page.webhook], ["E-mail", page.email]]) {
    if (sender?.failure) rows.push([name, el("b", "bad", `Failing: ${sender.failure}`)]);
  }
  if (page.days_pending) rows.push(["Days to evaluate", String(page.days_pending)]);
  return table(null, rows);
}

export function drawNow(page) {
  const alarms = alarmRows(page), worse = alarms.filter((group) => group.active && group.latest.kind.startsWith("sensor_")).map((group) => group.latest.subject);
  const advisories = page.groups.filter((group) => group.priority === "low" && !worse.includes(group.latest.subject));
  const waiting = [...alarms.flatMap((group) => group.parts ?? group), ...advisories].filter((group) => group.waiting);
  byId("alarm-count").textContent = alarms.length ? `${alarms.filter((group) => group.active).length} active, ${alarms.filter((group) => group.waiting).length} to acknowledge` : "";
  Object.assign(byId("acknowledge-all"), { hidden: waiting.length < 2 || !mayOperate(page), onclick: () => acknowledge(page, waiting) });
  byId("advisory-card").hidden = !advisories.length;
  show("now", [page.latest, page.limits, page.forecast, page.quarter, faultySensors(page)], () => page.latest
    ? [el("div", "outputs", Object.keys(page.outputs).map((name) => outputCard(page, name))), downtimeCard(page)]
    : el("p", "card wide", "No samples yet. Send them to /v1/samples, or name an OPC UA server or Modbus device in unit.toml."));
  show("alarms", [alarms, page.access], () => groupTable(page, alarms));
  show("advisories", [advisories, page.access], () => groupTable(page, advisories));
  emissionTrends(byId("trend"), page.trend, page.outputs, page.limits ?? []);
  show("inputs", [page.inputs, page.latest?.status, faultySensors(page)], () => inputTable(page));
  show("sensors", page.sensors, () => sensorGrid(page.sensors));
  show("availability", page.availability, () => availabilityTable(page));
  byId("audits-card").hidden = !Object.keys(page.audit_trends).length;
  show("audits", page.audit_trends, () => auditTrends(page.audit_trends));
  byId("assurance").replaceChildren(assuranceTable(page));
}
