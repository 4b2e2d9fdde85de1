// One hour explained: its value, its inputs, and all that vouches for it.
import { bar, button, byId, during, el, figure, fixed, known, muted, note, pill, placesFor, statusOf, table, toast, when, words } from "./elements.js";
import { alarmList, entryList } from "./log.js";
import { verdictOf } from "./now.js";
import { ask, download } from "./requests.js";

const dialog = byId("explanation");
let shown = null;
const section = (title, ...content) => el("section", "", el("h3", "", title), content);
const scrolling = (content) => el("div", "scrolls", content);
const test = (entry) => (entry ? el("span", entry.verdict === "fail" && "bad", `${entry.end.slice(0, 10)}: ${entry.what}`) : muted("None on record"));

function contributions(own, places) {
  const credits = Object.entries(own.contributions).sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  if (!credits.length) return el("p", "muted", "The model gave no value.");
  const scale = 2 * Math.abs(credits[0][1]) || 1, signed = (value) => `${value > 0 ? "+" : ""}${fixed(value, places)}`;
  const drawn = (value) => Object.assign(bar([value > 0 && "up", 0.5 + Math.min(value / scale, 0), 0.5 + Math.max(value / scale, 0)]), { className: "bar signed" });
  const rest = Math.abs(own.remainder) >= 0.5 * 10 ** -places ? [[muted("The remainder"), "", signed(own.remainder)]] : [];
  return table(null, [[muted("Inputs at their medians"), "", fixed(own.baseline, places)], ...credits.map(([name, value]) => [name, drawn(value), signed(value)]),
    ...rest, [el("b", "", "Raw value"), "", el("b", "", fixed(own.raw, places))]], ["", "grow", "number"]);
}

function output(hour, name) {
  const own = hour.outputs[name], places = placesFor(own.raw), held = own.certificate, value = own.value ?? own.indicative;
  const facts = [
    own.cause && ["Cause", `${words(own.cause)}${own.sensor ? `: ${own.sensor}` : ""}`],
    known(own.raw) && ["Raw × bias factor", `${fixed(own.raw, places)} × ${fixed(own.bias_factor, 3)}`],
    ["Valid samples", `${own.points.join(", ")} in its four quarters`],
    ...Object.values(hour.limits).filter((limit) => limit.output === name).map((limit) => ["Limit", el("span", limit.exceeds && "bad", `${figure(limit.average)} of ${figure(limit.limit)}, ${limit.measure}`)]),
    ["Model", el("span", "", hour.model_sha256.slice(0, 12))],
    ["Certificate", held ? `${held.sha256.slice(0, 12)}, in force from ${when(held.effective_from)}` : muted("None")],
    ["Test before", test(own.audit_before)], ["Test after", test(own.audit_after)],
  ];
  return el("section", "columns",
    el("div", "", el("h3", "", name, pill(...statusOf(own.status, hour.provisional))),
      known(value) && [el("span", "value", fixed(value, places)), muted(` ${own.units}${known(own.value) ? "" : ", only indicative"}`)],
      el("p", "", own.why), table(null, facts.filter(Boolean), ["tight muted"])),
    el("div", "", el("h3", "", "What each input contributed"), contributions(own, places),
      note("Shapley values against the medians in training. They describe the model: inputs that move together share their credit.")));
}

function inputs(hour) {
  const rows = Object.entries(hour.inputs).map(([name, own]) => {
    const at = (value) => 0.1 + (0.8 * (value - own.low)) / (own.high - own.low || 1), ranged = known(own.low);
    const faults = [own.outside && `${own.outside} outside`, own.missing && `${own.missing} missing`].filter(Boolean).join(", ");
    return [[name, own.units && muted(` ${own.units}`)], el("b", "", ranged ? figure(own.mean, 5) : own.seen.join(", ")), known(own.least) && `${figure(own.least)} to ${figure(own.most)}`,
      ranged && muted(figure(own.low)), ranged ? bar(["band", 0.1, 0.9], known(own.mean) && [own.outside ? "mark bad" : "mark", 0.01 + 0.98 * at(own.mean)]) : own.allowed.join(", "),
      ranged && muted(figure(own.high)), faults && pill(faults, "bad")];
  });
  return scrolling(table(["Input", "Mean", "Least to most", "", "Envelope", "", ""], rows, ["tight", "number", "number", "number", "grow", "tight", "tight"]));
}

function sensors(hour) {
  if (!hour.sensors.length) return el("p", "muted", hour.provisional ? "It is still to come." : "That day has no evaluation.");
  const tone = (row) => (row.status === "ok" ? "good" : row.voids_day ? "bad" : "warn");
  return table(null, hour.sensors.map((row) => [row.sensor, pill(row.status === "ok" ? "Sound" : verdictOf(row), tone(row)), muted(row.detail)]), ["tight", "tight", ""]);
}

// Shows the hour that holds `time`, or closes if there is none. `closed` hears when the reader closes it.
export async function explain(page, time, closed) {
  if ((time ?? null) === shown) return;
  shown = time ?? null;
  dialog.onclose = null;
  if (!time) return dialog.close();
  const path = `v1/explain?time=${encodeURIComponent(time)}`, close = button("Close", () => dialog.close());
  const frame = (title, buttons, ...content) => dialog.replaceChildren(el("div", "", el("h2", "", title, el("span", "choices end", buttons, close)), content));
  frame("One hour", [], el("p", "muted", "Working it out…"));
  if (!dialog.open) dialog.showModal();
  dialog.onclose = () => dialog.open || closed();
  try {
    const hour = await ask(path, { seconds: 120 });
    if (shown !== time) return;
    frame(during(hour.start, hour.end), page.reports && button("Save as PDF", () => download(`${path}&format=pdf`).catch((error) => toast(error.message, "bad")), "primary"),
      hour.findings.map((finding) => el("p", "warn", finding.message)), Object.keys(hour.outputs).map((name) => output(hour, name)),
      section("Inputs against their envelope", inputs(hour)), section("That day's sensor evaluation", sensors(hour)),
      section("Entries", entryList(page, hour.entries.map((entry) => ({ ...entry, withdrawable: false })), "None touches this hour.")),
      hour.alarms.length > 0 && section("Alarms", alarmList(hour.alarms, false)));
    close.focus();
  } catch (error) {
    if (shown === time) frame("One hour", [], el("p", "refusal", error.message));
  }
}
