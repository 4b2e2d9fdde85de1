// Building the page's elements. All text goes in as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.flat(3).filter((child) => child || child === 0));
  return node;
}

export function table(header, rows, classes = []) {
  const row = (tag, cells) => el("tr", "", cells.map((cell, n) => el(tag, classes[n], cell)));
  return el("table", "", header && el("thead", "", row("th", header)), el("tbody", "", rows.map((r) => row("td", r))));
}

// Each part is [class, from, to] in shares of the width. Without `to` it is a mark.
export function bar(...parts) {
  const percent = (share) => `${100 * Math.min(Math.max(share, 0), 1)}%`;
  return el("div", "bar", parts.filter(Boolean).map(([className, from, to]) => {
    const part = el("i", className);
    part.style.left = percent(from);
    if (to !== undefined) part.style.width = percent(to - from);
    return part;
  }));
}

export function button(text, onclick, className = "") {
  return Object.assign(el("button", className, text), { type: "button", onclick });
}

// Of a row of buttons, makes this the chosen one.
export function press(chosen) {
  for (const each of chosen.parentElement.children) each.setAttribute("aria-pressed", each === chosen);
}

export const pill = (text, tone) => el("span", `pill ${tone}`, text);
export const link = (text, onclick) => button(text, onclick, "link");
export const note = (...text) => el("p", "note", text);
export const muted = (...text) => el("span", "muted", text);
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
// [label, value] for each output, or one pair with no label where they all have the same.
export function distinct(byOutput) {
  const entries = Object.entries(byOutput), alike = new Set(entries.map(([, own]) => JSON.stringify(own))).size === 1;
  return alike ? [["", entries[0][1]]] : entries;
}

export const known = (value) => value !== null && value !== undefined;
export const count = (number, noun) => `${number.toLocaleString("en-US")} ${noun}${number === 1 ? "" : "s"}`;
export const figure = (value, digits = 4) => (known(value) ? value.toLocaleString("en-US", { maximumSignificantDigits: digits }) : "–");
export const fixed = (value, places) => (known(value) ? value.toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places }) : "–");
// As many decimals as give a column of values like `usual` four figures.
export const placesFor = (usual) => Math.min(Math.max(3 - Math.floor(Math.log10(Math.abs(usual) || 1)), 0), 8);
// As the reports print it: with more places where 94.96 % would read as its limit of 95.0 %.
export function percent(value, places, limit) {
  if (!known(value)) return "–";
  while (places < 6 && Math.abs(value - limit) > 1e-9 && fixed(value, places) === fixed(limit, places)) places++;
  return `${fixed(value, places)} %`;
}
export const availability = (value) => percent(value, 1, 95);

// Times are shown on the plant's clock, wherever the browser is.
export const when = (time, length = 16) => time.slice(0, length).replace("T", " ");
export const shifted = (time, hours) => new Date(Date.parse(`${time.slice(0, 16)}Z`) + hours * 36e5).toISOString().slice(0, 16);
export const dayAfter = (day, days = 1) => shifted(`${day}T00:00`, 24 * days).slice(0, 10);
export const during = (start, end) => when(start) === when(end) ? when(start) : `${when(start)} to ${end.slice(0, 10) === start.slice(0, 10) ? end.slice(11, 16) : when(end)}`;

const STATUSES = {
  ok: ["Quality-assured", "good"],
  provisional: ["Provisional", "provisional"],
  unit_off: ["Unit off", "muted"],
  out_of_envelope: ["Outside the envelope", "bad"],
  uncertified: ["Uncertified", "warn"],
  maintenance: ["Maintenance", "warn"],
};
export const statusOf = (status, provisional) => STATUSES[status === "ok" && provisional ? "provisional" : status] ?? [words(status), "bad"];
export const priorityPill = (priority, active) => pill(words(priority), { high: active ? "urgent" : "bad", medium: "warn", low: "muted" }[priority]);

// Redrawing only what changed keeps a tooltip open and a button under the pointer.
const shown = {};
export function show(id, basis, draw) {
  const text = JSON.stringify(basis ?? null);
  if (shown[id] !== text) byId(id).replaceChildren(...[draw()].flat().filter(Boolean));
  shown[id] = text;
}

let toastTimer;
export function toast(text, tone = "") {
  Object.assign(byId("toast"), { textContent: text, className: tone, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), tone ? 12000 : 5000);
}
