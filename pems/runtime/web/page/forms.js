// What an operator enters: acknowledgements, comments, corrections and spot checks.
import { byId, count, during, el, known, note, pill, shifted, toast, words } from "./elements.js";
import { ask } from "./requests.js";

const dialog = byId("entry"), form = dialog.firstElementChild;
const CORRECTIONS = {
  maintenance: ["Maintenance or QA", "Values in the period are left out. Its hours stay valid with two good points 15 minutes apart."],
  invalid: ["Values are invalid", "Values in the period are left out, and an hour that loses a whole quarter is downtime."],
  unit_off: ["The unit was off", "It counts only where samples or their inputs are missing."],
};

export const mayOperate = (page) => page.access.roles.includes("operate") || page.access.shared;

function field(label, tag, name, attributes = {}) {
  return el("label", "", label, Object.assign(el(tag), { name, ...attributes }));
}

function choice(label, name, options) {
  const made = field(label, "select", name);
  made.lastChild.append(...options.map(([value, text]) => new Option(text, value)));
  return made;
}

const text = (label, required) => field(label, "textarea", "text", { rows: 3, maxLength: 10000, required });
const causes = (names) => choice("Cause, for the periodic report", "cause", [["", "None"], ...[...new Set(names)].map((name) => [name, words(name)])]);

function period(page, start) {
  const from = start ?? shifted(page.now, -1);
  return el("div", "pair", field("From", "input", "start", { type: "datetime-local", required: true, value: from.slice(0, 16) }),
    field("To", "input", "end", { type: "datetime-local", required: true, value: shifted(from, 1) }));
}

// A form that was open when the sign-in ended comes back as it was, for the person who was writing it.
let suspended = null, writer = null;
export function suspendForm() {
  if (!dialog.open) return false;
  suspended = { user: writer };
  dialog.close();
  return true;
}
export function resumeForm(page) {
  if (suspended && suspended.user === page.access.user) {
    byId("refusal").textContent = "";
    dialog.showModal();
  }
  suspended = null;
}

// Whether its author must have seen this before the entry is saved.
const matters = ({ effect, doubts, passed }) => passed === false || effect.lost + effect.regained + effect.warnings.length + doubts.length > 0;

function showEffect(preview) {
  const { effect, doubts, passed } = preview ?? {};
  byId("effect").hidden = !preview;
  if (!preview) return;
  byId("effect").replaceChildren(el("div", "",
    el("h3", "", "If you record this", known(passed) && pill(passed ? "The check passes" : "The check FAILS", passed ? "good" : "bad")),
    [...doubts, ...effect.warnings].map((line) => el("p", "warn", el("b", "", line))),
    effect.lines.map((line, n) => el("p", n === 0 && effect.lost > 0 && "bad", line))));
}

// `body` makes the request from the fields' values, and `done` says what was recorded.
function open(page, { title, verb = "Record", fields, path, body, done }) {
  const named = Boolean(page.access.user) && page.access.roles.includes("operate"), submit = form.querySelector(".primary");
  // By this the service knows a second try for what it is.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  let seen = null, timer;
  writer = page.access.user;
  form.firstElementChild.textContent = title;
  submit.textContent = verb;
  byId("fields").replaceChildren(...fields.filter(Boolean));
  byId("refusal").textContent = "";
  byId("author").hidden = named;
  form.author.required = !named;
  byId("write-token").hidden = page.access.roles.includes("operate");
  showEffect(null);

  const read = () => Object.fromEntries(new FormData(form));
  const send = (values, more) => ask(path, {
    body: { ...body(values), ...(!named && { author: values.author }), ...more },
    token: byId("write-token").hidden ? undefined : values.token, seconds: 120,
  });
  // The words change no hour, so the effect can be shown before they are written.
  const wordless = () => ({ ...read(), text: "-", author: "-" }), basis = () => JSON.stringify(body(wordless()));
  async function preview() {
    const asked = basis(), answer = await send(wordless(), { preview: true });
    if (asked !== basis() || form.key !== key) return null;
    showEffect(answer);
    submit.textContent = answer.doubts.length ? `${verb} anyway` : verb;
    return (seen = { basis: asked, ...answer });
  }
  form.key = key;
  form.oninput = () => {
    clearTimeout(timer);
    if (seen?.basis === basis()) return;
    showEffect((seen = null));
    const filled = [...byId("fields").querySelectorAll("input")].every((input) => input.checkValidity());
    if (filled) timer = setTimeout(() => form.key === key && preview().catch(() => {}), 400);
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    clearTimeout(timer);
    submit.disabled = true;
    byId("refusal").textContent = "";
    try {
      if (seen?.basis === basis() || (await preview().then((fresh) => fresh && !matters(fresh)))) {
        const answer = await send(read(), { key, confirm: seen.doubts.length > 0 });
        dialog.close();
        toast(done(answer));
      } else {
        byId("effect").scrollIntoView({ block: "nearest" });
        byId("refusal").textContent = "Nothing is recorded yet. Read the effect above, and press again to confirm.";
      }
    } catch (error) {
      byId("refusal").textContent = error.message;
    }
    submit.disabled = false;
    dispatchEvent(new Event("entered"));
  };
  dialog.showModal();
  form.oninput();
}

// Only the alarms that the page has shown, and none raised while the form is open.
export function acknowledge(page, groups) {
  const kinds = new Set(groups.map((group) => (["limit_exceeded", "limit_forecast"].includes(group.latest.kind) ? "excess" : "downtime")));
  const waiting = groups.reduce((sum, group) => sum + group.waiting, 0), serious = groups.every((group) => group.priority !== "low");
  const cause = kinds.size === 1 && serious && [causes(page.causes[[...kinds][0]]),
    el("label", "inline", Object.assign(el("input"), { type: "checkbox", name: "replace" }), "Replace causes that were entered earlier")];
  open(page, {
    title: waiting > 1 ? `Acknowledge ${count(waiting, "alarm")}` : "Acknowledge", verb: "Acknowledge", path: "v1/alarms/acknowledge",
    fields: [el("ul", "", groups.map((group) => el("li", "", group.waiting > 1 && `${group.waiting} × `, group.latest.message))),
      text("Comment", false), ...(cause || [])],
    body: (values) => ({
      groups: groups.map((group) => group.group), through: Math.max(...groups.map((group) => group.through)),
      comment: values.text.trim() || null, cause: values.cause || null, replace: Boolean(values.replace),
    }),
    done: (answer) => (answer.acknowledged.length ? `Acknowledged ${count(answer.acknowledged.length, "alarm")}.` : "That was acknowledged already."),
  });
}

export function withdraw(page, entry) {
  open(page, {
    title: "Withdraw an entry", verb: "Withdraw", path: `v1/entries/${entry.id}/withdraw`,
    fields: [el("p", "", el("b", "", words(entry.kind)), `, ${during(entry.start, entry.end)}, by ${entry.author}`),
      el("p", "", [entry.what, entry.text].filter(Boolean).join(": ")), text("Reason", true)],
    body: (values) => ({ text: values.text }), done: () => "The entry is withdrawn. Both stay in the Log.",
  });
}

export const ENTRIES = {
  // For one hour, `fitting` says whether it has an "excess", "downtime" or both.
  comment(page, start, fitting = ["excess", "downtime"]) {
    const outputs = Object.keys(page.outputs), offered = fitting.flatMap((kind) => page.causes[kind]);
    open(page, {
      title: "Add a comment", path: "v1/comments",
      fields: [period(page, start), text("What happened", true), offered.length > 0 && causes(offered),
        outputs.length > 1 && choice("Output", "output", [["", "All"], ...outputs.map((name) => [name, name])])],
      body: ({ start, end, text, cause, output }) => ({ start, end, text, cause: cause || null, output: output || null }),
      done: () => "The comment is recorded.",
    });
  },
  correction(page) {
    const kind = choice("Kind", "kind", Object.entries(CORRECTIONS).map(([name, [label]]) => [name, label])), effect = note(CORRECTIONS.maintenance[1]);
    kind.onchange = ({ target }) => (effect.textContent = CORRECTIONS[target.value][1]);
    open(page, {
      title: "Record maintenance or a correction", path: "v1/corrections",
      fields: [kind, effect, period(page), text("What was done", true)],
      body: ({ kind, start, end, text }) => ({ kind, start, end, text }), done: () => "The correction is recorded.",
    });
  },
  spot_check(page) {
    const number = (label, name) => field(label, "input", name, { type: "number", step: "any", required: true });
    open(page, {
      title: "Record a spot check", path: "v1/spot-checks",
      fields: [el("div", "pair", choice("Sensor", "sensor", page.sensor_names.map((name) => [name, name])),
        field("Time of the check", "input", "day", { type: "datetime-local", required: true, value: page.now.slice(0, 16) })),
      el("div", "pair", number("Reading", "reading"), number("Reference", "reference"), number("Tolerance", "tolerance")),
      note("All three in the sensor's units. A failed check voids data until one passes. A passed one clears nothing before its time."), text("Instrument and remarks", false)],
      body: ({ sensor, day, text, reading, reference, tolerance }) => ({ sensor, day, text, reading: Number(reading), reference: Number(reference), tolerance: Number(tolerance) }),
      done: (answer) => `The spot check is recorded. It ${answer.passed ? "passed" : "FAILED"}.`,
    });
  },
};

byId("cancel").onclick = () => dialog.close();
