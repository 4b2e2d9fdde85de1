// Lists of entries and of alarms, for the Log and for an hour's explanation.
import { during, el, link, muted, note, pill, priorityPill, table, when, words } from "./elements.js";
import { mayOperate, withdraw } from "./forms.js";

const NAMES = { raa: "RAA", rata: "RATA" }, VERDICTS = { pass: ["passed", "good"], fail: ["failed", "bad"], invalid: ["invalid", "warn"] };

function list(rows, none) {
  return rows.length ? Object.assign(table(null, rows, ["tight", "tight", "", "number"]), { className: "list" }) : el("p", "muted", none);
}

function kindPill({ kind, verdict, withdrawn }) {
  const [outcome, tone] = VERDICTS[verdict] ?? ["", ["comment", "acknowledgement"].includes(kind) ? "muted" : "warn"];
  return pill(`${NAMES[kind] ?? words(kind)} ${outcome}`.trim(), withdrawn ? "muted" : tone);
}

export function entryList(page, entries, none = "None in this period.") {
  return list(entries.map((entry) => [kindPill(entry), during(entry.start, entry.end),
    [el("div", entry.withdrawn && "withdrawn", entry.what && el("div", entry.text && "muted", entry.what), el("span", "lines", entry.text), entry.cause && note(`Cause: ${words(entry.cause).toLowerCase()}`)),
      entry.withdrawn && el("p", "note warn", `Withdrawn${entry.withdrawn_by ? ` by ${entry.withdrawn_by}` : ""} at ${when(entry.withdrawn)}: ${entry.withdrawn_because}`),
      entry.withdrawable && mayOperate(page) && link("Withdraw", () => withdraw(page, entry))],
    [muted(entry.author ?? `QA history, entry ${entry.number}`), entry.recorded && note(when(entry.recorded))]]), none);
}

export function alarmList(alarms, withAcknowledgement = true) {
  return list(alarms.map((alarm) => [priorityPill(alarm.priority, !alarm.ended), alarm.ended ? during(alarm.started, alarm.ended) : [when(alarm.started), el("b", "bad", " active")],
    [alarm.message, withAcknowledgement && alarm.comment && el("p", "note lines", alarm.comment)],
    withAcknowledgement && (alarm.acknowledged ? [muted(`Acknowledged by ${alarm.acknowledged_by}`), note(when(alarm.acknowledged))] : muted("Not acknowledged"))]), "None in this period.");
}
