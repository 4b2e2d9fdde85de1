// What an operator enters: acknowledgements, comments, corrections and spot checks.
import { byId, count, el, note, shifted, toast, words } from "./elements.js";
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

// `body` makes the request from the fields' values, and `done` says what was recorded.
function open(page, { title, verb = "Record", fields, path, body, done }) {
  const named = Boolean(page.access.user) && page.access.roles.includes("operate"), submit = form.querySelector(".primary");
  form.firstElementChild.textContent = title;
  submit.textContent = verb;
  byId("fields").replaceChildren(...fields.filter(Boolean));
  byId("refusal").textContent = "";
  byId("author").hidden = named;
  form.author.required = !named;
  byId("write-token").hidden = page.access.roles.includes("operate");
  form.onsubmit = async (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(form));
    submit.disabled = true;
    try {
      const token = byId("write-token").hidden ? undefined : values.token;
      const answer = await ask(path, { body: { ...body(values), ...(!named && { author: values.author }) }, token, seconds: 120 });
      dialog.close();
      toast(done(answer));
    } catch (error) {
      byId("refusal").textContent = error.message;
    }
    submit.disabled = false;
    dispatchEvent(new Event("entered"));
  };
  dialog.showModal();
}

// Only the alarms that the page has shown, and none raised while the form is open.
export function acknowledge(page, groups) {
  const kinds = new Set(groups.map((group) => (["limit_exceeded", "limit_forecast"].includes(group.latest.kind) ? "excess" : "downtime")));
  const waiting = groups.reduce((sum, group) => sum + group.waiting, 0), serious = groups.every((group) => group.priority !== "low");
  open(page, {
    title: waiting > 1 ? `Acknowledge ${count(waiting, "alarm")}` : "Acknowledge", verb: "Acknowledge", path: "v1/alarms/acknowledge",
    fields: [el("ul", "", groups.map((group) => el("li", "", group.waiting > 1 && `${group.waiting} × `, group.latest.message))),
      text("Comment", false), kinds.size === 1 && serious && causes(page.causes[[...kinds][0]])],
    body: (values) => ({
      groups: groups.map((group) => group.group), through: Math.max(...groups.map((group) => group.through)),
      comment: values.text.trim() || null, cause: values.cause || null,
    }),
    done: (answer) => `Acknowledged ${count(answer.acknowledged.length, "alarm")}.`,
  });
}

export function withdraw(page, correction) {
  open(page, {
    title: "Withdraw a correction", verb: "Withdraw", path: `v1/corrections/${correction.id}/withdraw`,
    fields: [el("p", "", correction.text), text("Reason", true)],
    body: (values) => ({ text: values.text }), done: () => "The correction is withdrawn.",
  });
}

export const ENTRIES = {
  comment(page, start) {
    const outputs = Object.keys(page.outputs);
    open(page, {
      title: "Add a comment", path: "v1/comments",
      fields: [period(page, start), text("What happened", true), causes([...page.causes.excess.slice(0, 3), ...page.causes.downtime]),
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
    const number = (label, name) => field(label, "input", name, { type: "number", step: "any", required: true }), today = page.now.slice(0, 10);
    open(page, {
      title: "Record a spot check", path: "v1/spot-checks",
      fields: [el("div", "pair", choice("Sensor", "sensor", page.sensor_names.map((name) => [name, name])),
        field("Day", "input", "day", { type: "date", required: true, value: today, max: today })),
      el("div", "pair", number("Reading", "reading"), number("Reference", "reference"), number("Tolerance", "tolerance")),
      note("All three in the sensor's units. A failed check voids each day from its own until one passes."), text("Instrument and remarks", false)],
      body: ({ sensor, day, text, reading, reference, tolerance }) => ({ sensor, day, text, reading: Number(reading), reference: Number(reference), tolerance: Number(tolerance) }),
      done: (answer) => `The spot check is recorded. It ${answer.passed ? "passed" : "FAILED"}.`,
    });
  },
};

byId("cancel").onclick = () => dialog.close();
