// The operator's page. All text goes in as text nodes, never as markup.
"use strict";

const REFRESH_MS = 3000;
const STATUS = {
  ok: ["Quality-assured", "good"],
  unit_off: ["Unit off", "muted"],
  missing_input: ["Missing input", "bad"],
  out_of_envelope: ["Outside the envelope", "bad"],
  sensor_fault: ["Sensor fault", "bad"],
  uncertified: ["Uncertified", "warn"],
};
const state = { days: 1, alarm: null, shown: {}, asked: 0, page: null };
const byId = (id) => document.getElementById(id);

function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function table(header, rows, classes = []) {
  const row = (tag, cells) => el("tr", "", cells.map((cell, n) => el(tag, classes[n], cell)));
  return el("table", "", header && el("thead", "", row("th", header)), el("tbody", "", rows.map((r) => row("td", r))));
}

function bar(...parts) {
  const percent = (share) => `${100 * Math.min(Math.max(share, 0), 1)}%`;
  return el("div", "bar", parts.filter(Boolean).map(([className, from, to]) => {
    const part = el("i", className);
    part.style.left = percent(from);
    if (to !== undefined) part.style.width = percent(to - from);
    return part;
  }));
}

const pill = (text, tone) => el("span", `pill ${tone}`, text);
const note = (text) => el("p", "note", text);
const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
const known = (value) => value !== null && value !== undefined;
const figure = (value, digits = 4) => (known(value) ? value.toLocaleString("en-US", { maximumSignificantDigits: digits }) : "–");
// Times are shown on the plant's clock, wherever the browser is.
const when = (time, length = 16) => time.slice(0, length).replace("T", " ");
const instant = (time) => Date.parse(/[+-]\d\d:\d\d$/.test(time) ? time : `${time}Z`);

// Redrawing only what changed keeps a tooltip open and a button under the pointer.
function show(id, basis, draw) {
  const text = JSON.stringify(basis);
  if (state.shown[id] !== text) byId(id).replaceChildren(...[draw()].flat().filter(Boolean));
  state.shown[id] = text;
}

function outputCard(page, name) {
  const latest = page.latest, units = page.outputs[name].units;
  const status = latest.statuses?.[name] ?? latest.status, [low, high] = latest.intervals[name] ?? [];
  const value = status === "unit_off" ? null : latest.predictions[name];
  let label = STATUS[status];
  if (status === "ok" && latest.correction) label = [`Set aside: ${latest.correction}`, "warn"];
  else if (status === "ok" && latest.provisional) label = ["Provisional", "provisional"];
  const explained = status === "ok" ? latest.provisional && "Final once the day's sensors have been evaluated." : latest.reason;
  const gauge = (text, average, limit, tone) => el("div", "limit",
    el("p", "", el("span", "", text), el("b", tone, known(average) ? `${figure(average)} of ${limit} ${units}` : `none yet; limit ${limit} ${units}`)),
    bar(known(average) && [tone, 0, (0.8 * average) / limit], ["stop", 0.8]));
  const limits = page.limits.filter((limit) => limit.output === name);
  const gauges = limits.map((limit) =>
    gauge(`${limit.period} average${limit.end ? ` to ${limit.end.slice(11, 16)}` : ""}`, limit.average, limit.value, limit.exceeds && "bad"));
  if (limits.length && known(value)) {
    // A limit is on an average, so one value above it is a warning and no excess.
    const shortest = limits.reduce((a, b) => (b.hours < a.hours ? b : a)).value;
    gauges.unshift(gauge("Now", value, shortest, value > shortest && "warn"));
  }
  return el("article", "card output",
    el("div", "", el("h2", "", name, pill(...label)),
      el("span", "value", figure(value)), el("span", "muted", ` ${units}`),
      known(value) && el("p", "muted", `90 % interval ${figure(low)} to ${figure(high)}`), explained && note(explained)),
    gauges.length > 0 && el("div", "", gauges));
}

function alarmTable(page) {
  if (!page.alarms.length) return el("p", "muted", "None.");
  const urgency = (alarm) => 2 * !alarm.ended + !alarm.acknowledged;
  const rows = [...page.alarms].sort((a, b) => urgency(b) - urgency(a) || instant(b.started) - instant(a.started)).map((alarm) => {
    const button = el("button", "", "Acknowledge");
    button.onclick = () => askAcknowledgement(page, alarm);
    return [
      alarm.ended ? pill("Ended", alarm.acknowledged ? "muted" : "warn") : pill("Active", "bad"),
      when(alarm.started),
      [alarm.message, alarm.comment && note(alarm.comment)],
      alarm.acknowledged ? el("span", "muted", `Acknowledged by ${alarm.acknowledged_by}`) : alarm.id > 0 && button,
    ];
  });
  return table(null, rows, ["tight", "tight", "", "number"]);
}

function ticks(top) {
  const size = 10 ** Math.floor(Math.log10(top / 4));
  const step = size * [1, 2, 5, 10].find((factor) => top / (size * factor) <= 5);
  return Array.from({ length: Math.floor(top / step) + 1 }, (_, n) => n * step);
}

function chart(page, name, width) {
  const height = Object.keys(page.outputs).length > 1 ? 150 : 220, left = 46, right = width - 8, top = 22, bottom = height - 22;
  const points = page.trend.map((p) => ({ ...p, at: instant(p.time), value: p.outputs[name][0], status: p.outputs[name][1] }));
  const limits = page.limits.filter((limit) => limit.output === name), span = state.days * 864e5, end = points.at(-1).at;
  const usual = points.filter((p) => p.status === "ok" || p.status === "uncertified").map((p) => p.value ?? 0);
  const most = Math.max(0, ...usual, ...limits.map((limit) => limit.value)), all = Math.max(...points.map((p) => p.value ?? 0));
  // One wild value from a failed sensor must not flatten the rest.
  const ceiling = 1.1 * (Math.max(most, most ? Math.min(all, 2 * most) : all) || 1);
  const x = (at) => Math.max(right - ((end - at) / span) * (right - left), left);
  const y = (value) => bottom - (Math.min(Math.max(value, 0), ceiling) / ceiling) * (bottom - top);
  const steps = points.slice(1).map((p, n) => p.at - points[n].at).sort((a, b) => a - b), step = steps[steps.length >> 1] ?? 6e4;
  const svg = shape("svg", { width, height, role: "img", "aria-label": `The trend of ${name}` });
  const paths = { final: "", provisional: "", flagged: "" };
  points.forEach((p, n) => {
    const before = n && p.at - points[n - 1].at <= 2.5 * step ? points[n - 1] : null;
    if (p.status !== "ok") {
      const from = x(before?.at ?? p.at - step), kind = p.status === "unit_off" ? "off" : "flagged";
      const box = { class: kind, x: from, y: top, width: Math.max(x(p.at) - from, 1) + 0.5, height: bottom - top };
      svg.append(shape("rect", box, shape("title", {}, `${when(p.time)}: ${words(p.status)}`)));
    }
    if (!known(p.value)) return;
    const from = known(before?.value) ? before : p, kind = p.status !== "ok" ? "flagged" : p.provisional ? "provisional" : "final";
    paths[kind] += `M${x(from.at).toFixed(1)} ${y(from.value).toFixed(1)}L${x(p.at).toFixed(1)} ${y(p.value).toFixed(1)}`;
  });
  for (const tick of ticks(ceiling)) {
    svg.append(shape("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      shape("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, figure(tick)));
  }
  const offset = Date.parse(`${points.at(-1).time.slice(0, 19)}Z`) - end;
  const every = { 1: 3 * 36e5, 7: 864e5, 30: 3 * 864e5 }[state.days] * (width < 600 ? 2 : 1);
  for (let wall = Math.floor((end + offset) / every) * every; wall - offset > end - span; wall -= every) {
    const text = new Date(wall).toISOString(), at = x(wall - offset);
    svg.append(shape("line", { class: "grid", x1: at, x2: at, y1: bottom, y2: bottom + 4 }),
      shape("text", { x: Math.min(at, width - 18), y: height - 4, "text-anchor": "middle" }, wall % 864e5 ? text.slice(11, 16) : text.slice(5, 10)));
  }
  for (const limit of limits) {
    svg.append(shape("line", { class: "ceiling", x1: left, x2: right, y1: y(limit.value), y2: y(limit.value) }));
  }
  const dashed = limits.map((limit) => (width < 600 ? limit.value : `${limit.value} (${limit.period})`)).join(", ");
  if (dashed) svg.append(shape("text", { class: "bad", x: right, y: 11, "text-anchor": "end" }, `Dashed: limit ${dashed}`));
  for (const [kind, d] of Object.entries(paths)) svg.append(shape("path", { class: `line ${kind}`, d }));
  svg.append(shape("text", { x: 0, y: 11 }, `${name}, ${page.outputs[name].units}`));
  return svg;
}

function trend(page, width) {
  if (!page.trend?.length) return el("p", "muted", "Nothing to show yet.");
  const what = state.days === 1 ? "The highest value in each 3 minutes." : "Hourly averages.";
  return [...Object.keys(page.outputs).map((name) => chart(page, name, width)),
    note(`${what} Solid blue is final, faint blue provisional, red not quality-assured, and grey the unit off.`)];
}

function inputTable(page) {
  const off = page.latest?.status === "unit_off";
  const rows = page.inputs.map((input) => {
    const ranged = known(input.low), outside = input.outside && !off, numeric = typeof input.value === "number";
    const share = 0.1 + (0.8 * (input.value - input.low)) / (input.high - input.low || 1);
    let value = pill(input.why ? `Missing: ${input.why}` : "Missing", page.latest && !off ? "bad" : "muted");
    if (known(input.value)) value = el("b", outside && "bad", numeric ? figure(input.value, 5) : input.value, outside && " outside");
    const range = ranged ? bar(["band", 0.1, 0.9], numeric && [outside ? "mark bad" : "mark", 0.01 + 0.98 * share]) : input.allowed?.join(", ");
    return [[input.name, el("span", "muted", input.units && ` ${input.units}`)], value,
      ranged && el("span", "muted", figure(input.low)), range, ranged && el("span", "muted", figure(input.high))];
  });
  return table(["Input", "Now", "Least", "", "Most"], rows, ["", "number", "number", "grow", "tight"]);
}

function sensorGrid(page) {
  const sensors = Object.entries(page.sensors?.rows ?? {});
  if (!sensors.length) return el("p", "muted", "No day has been evaluated yet. The first will be just after midnight.");
  const cell = (day, n) => {
    const [sign, tone] = !day ? ["·", "muted"] : day.status === "ok" ? ["✓", "good"]
      : day.status !== "defective" ? ["–", "muted"] : day.voids_day ? ["✕", "bad"] : ["!", "warn"];
    const node = el("span", `day ${tone}`, sign);
    node.title = `${page.sensors.days[n]}: ${day ? [words(day.status), day.detail].filter(Boolean).join(": ") : "No evaluation"}`;
    return node;
  };
  return [table(["Day", ...page.sensors.days.map((day) => day.slice(8))], sensors.map(([name, days]) => [name, ...days.map(cell)])),
    note("✓ sound; ✕ defective, and the day is void; ! a fault that does not void the day; – not evaluated. Point at a day for the reason.")];
}

function availabilityTable(page) {
  const names = Object.keys(page.outputs);
  const rows = Object.entries(page.availability ?? {}).map(([period, own]) => [period, String(own[names[0]].operating_hours),
    ...names.map((name) => el("b", own[name].percent < 95 && known(own[name].percent) && "warn",
      known(own[name].percent) ? `${(Math.floor(10 * own[name].percent) / 10).toFixed(1)} %` : "–"))]);
  return [table(["", "Operating hours", ...names], rows, ["", "number", ...names.map(() => "number")]),
    note("Valid hours as a share of operating hours, by 40 CFR 60.13(h)(2). Today's hours are provisional.")];
}

function assuranceTable(page) {
  const checked = page.known_answers_passed, rows = [];
  for (const [name, tests] of Object.entries(page.due)) {
    for (const test of tests) {
      const text = test.by ? `${test.overdue ? "Overdue since" : "Due by"} ${test.by}` : "Needed";
      rows.push([`${name}: ${page.due_names[test.test]}`, [el("b", test.overdue && "bad", text), el("span", "muted", ` ${test.clause}`)]]);
    }
  }
  if (!page.has_history) rows.push(["Audits", "Not followed: the service has no QA history"]);
  for (const c of page.certificates) rows.push([`Certificate, ${c.target}`, [pill(c.verdict, c.verdict === "pass" ? "good" : "bad"), ` ${c.sha256.slice(0, 12)}`]]);
  if (!page.certificates.length) rows.push(["Certificate", pill("none", "warn")]);
  rows.push(["Model", [known(checked) && pill(`known answers ${checked ? "pass" : "fail"}`, checked ? "good" : "bad"), ` ${page.model_sha256.slice(0, 12)}`]]);
  for (const peer of page.peers) rows.push([peer.name, peer.connected ? pill("connected", "good") : pill("not connected", "bad")]);
  if (page.webhook?.failure) rows.push(["Webhook", pill(`failing: ${page.webhook.failure}`, "bad")]);
  if (page.days_pending) rows.push(["Days to evaluate", String(page.days_pending)]);
  return table(null, rows);
}

function warn(text) {
  byId("banner").textContent = text;
  byId("banner").hidden = !text;
  byId("main").classList.toggle("stale", Boolean(text));
}

function draw(page) {
  const site = [page.site.facility, page.site.unit].filter(Boolean).join(", ") || "Predictive emission monitoring";
  byId("site").textContent = site;
  document.title = page.alarms_active ? `(${page.alarms_active}) ${site}` : site;
  byId("simulated").hidden = !page.site.simulated;
  byId("clock").textContent = page.latest ? `Latest sample ${when(page.latest.timestamp, 19)}` : "";
  byId("alarm-count").textContent = `${page.alarms_active} active, ${page.alarms_unacknowledged} to acknowledge`;
  byId("main").hidden = false;
  warn(page.latest && !page.current ? `These values are not current: the latest sample is of ${when(page.latest.timestamp)}.` : "");
  show("now", [page.latest, page.limits], () => page.latest ? Object.keys(page.outputs).map((name) => outputCard(page, name))
    : el("p", "card", "No samples yet. Send them to /v1/samples, or name an OPC UA server or Modbus device in unit.toml."));
  show("alarms", page.alarms, () => alarmTable(page));
  show("trend", [page.trend, page.limits, state.days, byId("trend").clientWidth], () => trend(page, byId("trend").clientWidth));
  show("inputs", [page.inputs, page.latest?.status], () => inputTable(page));
  show("sensors", page.sensors ?? null, () => sensorGrid(page));
  show("availability", page.availability ?? null, () => availabilityTable(page));
  byId("assurance").replaceChildren(assuranceTable(page));
}

function call(path, token, body) {
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) };
  return fetch(path, { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(15000) });
}

async function refresh() {
  const asked = ++state.asked;
  try {
    const token = sessionStorage.getItem("read"), answer = await call(`page.json?days=${state.days}`, token);
    const page = await answer.json(), refused = answer.status === 401 || answer.status === 403;
    if (asked !== state.asked) return;
    byId("login").hidden = !refused;
    if (refused) byId("main").hidden = true;
    if (answer.ok) draw((state.page = page));
    else warn(refused && !token ? "" : page.detail);
  } catch {
    if (asked === state.asked) warn("The service does not answer. These values are not current.");
  }
}

function askAcknowledgement(page, alarm) {
  const form = byId("acknowledging").firstElementChild, causes = page.causes[alarm.kind === "limit_exceeded" ? "excess" : "downtime"];
  state.alarm = alarm;
  byId("acknowledged-alarm").textContent = alarm.message;
  byId("refusal").textContent = form.comment.value = "";
  byId("write-token").hidden = !sessionStorage.getItem("read");
  form.cause.replaceChildren(new Option("None", ""), ...causes.map((cause) => new Option(words(cause), cause)));
  byId("acknowledging").showModal();
}

byId("acknowledging").firstElementChild.onsubmit = async (event) => {
  event.preventDefault();
  const form = event.target, body = { author: form.author.value, comment: form.comment.value.trim() || null, cause: form.cause.value || null };
  try {
    const answer = await call(`v1/alarms/${state.alarm.id}/acknowledge`, form.token.value, body);
    if (answer.ok) byId("acknowledging").close();
    else byId("refusal").textContent = (await answer.json()).detail;
  } catch {
    byId("refusal").textContent = "The service does not answer, so this may not be recorded. Try again.";
  }
  refresh();
};
byId("cancel").onclick = () => byId("acknowledging").close();
byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("read", event.target.token.value.trim().replace(/[^ -~]/g, "?"));
  refresh();
};
byId("spans").onclick = ({ target }) => {
  if (!target.dataset.days) return;
  state.days = Number(target.dataset.days);
  for (const button of byId("spans").children) button.setAttribute("aria-pressed", button === target);
  refresh();
};
window.onresize = () => state.page && show("trend", Date.now(), () => trend(state.page, byId("trend").clientWidth));

(async function keepRefreshing() {
  const began = performance.now();
  await refresh();
  // A slow answer means a busy service, whose first duty is to record.
  setTimeout(keepRefreshing, Math.min(Math.max(REFRESH_MS, 5 * (performance.now() - began)), 5 * REFRESH_MS));
})();
