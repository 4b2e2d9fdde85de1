// The operator's page: signing in, choosing the view and the period, and keeping them fresh.
import { byId, dayAfter, press, toast, when } from "./elements.js";
import { explain } from "./explanation.js";
import { ENTRIES, mayOperate, resumeForm, suspendForm } from "./forms.js";
import { alarmRows, drawNow } from "./now.js";
import { PAST_VIEWS } from "./past.js";
import { ask, download } from "./requests.js";
import { askToSignIn, keepRefreshing, showAccount } from "./signing.js";

const VIEWS = [...byId("views").children].map((link) => link.dataset.view), periodForm = byId("period");
const state = { page: null, view: null, first: null, last: null, filters: {}, asked: 0, past: null };
const trendDays = () => [7, 30].find((days) => days === Number(state.filters.days)) ?? 1;

function warn(text) {
  Object.assign(byId("banner"), { textContent: text, hidden: !text });
  byId("main").classList.toggle("stale", Boolean(text));
}

function drawFrame(page) {
  const site = [page.site.facility, page.site.unit].filter(Boolean).join(", ") || "Predictive emission monitoring";
  const calling = alarmRows(page).length;
  byId("site").textContent = site;
  document.title = calling ? `(${calling}) ${site}` : site;
  Object.assign(byId("badge"), { textContent: calling, hidden: !calling });
  byId("simulated").hidden = !page.site.simulated;
  byId("clock").textContent = page.latest ? `Latest sample ${when(page.latest.timestamp, 19)}` : "";
  showAccount(page.access);
  byId("all-units").hidden = !/\/units\/[^/]+\/$/.test(location.pathname);
  byId("entries").hidden = !mayOperate(page);
  byId("formats").hidden = !page.reports;
  byId("no-report").hidden = page.reports;
  warn(page.latest && !page.current ? `These values are not current: the latest sample is of ${when(page.latest.timestamp)}.` : "");
}

async function refresh() {
  const asked = ++state.asked;
  try {
    const days = trendDays(), page = { ...(await ask(`page.json?days=${days}&columns=true`)), days }, first = !state.page;
    if (asked !== state.asked) return;
    drawFrame((state.page = page));
    if (first) navigate();
    else if (state.view === "now") drawNow(page);
    else if (state.past?.answer || !state.past?.basis) loadPast();
    if (first) resumeForm(page);
  } catch (error) {
    if (asked !== state.asked) return;
    if (error.status !== 401 && error.status !== 403) return warn(`${error.message} These values are not current.`);
    state.page = state.past = null;
    warn("");
    explain(null);
    askToSignIn(error, suspendForm());
  }
}

// Periods end with the latest sample's day, so that an old record opens on its data.
function preset(name) {
  const today = (state.page.latest?.timestamp ?? state.page.now).slice(0, 10), month = Number(today.slice(5, 7));
  const quarter = `${today.slice(0, 5)}${String(month - ((month - 1) % 3)).padStart(2, "0")}-01`;
  return { today: [today, today], yesterday: [dayAfter(today, -1), dayAfter(today, -1)], week: [dayAfter(today, -6), today], month: [dayAfter(today, -29), today], quarter: [quarter, today] }[name];
}

// The address holds the view, the period and the filters, so that Back and bookmarks work.
function address(view, first, last, filters = {}) {
  const query = new URLSearchParams(Object.entries(filters).filter(([, value]) => value)).toString();
  return `${view === "now" ? view : `${view}/${first}/${last}`}${query && `?${query}`}`;
}
const choose = (first, last) => (location.hash = address(state.view, first, last, { ...state.filters, from: null }));
const go = (filters) => (location.hash = address(state.view, state.first, state.last, { ...state.filters, ...filters }));
const periodQuery = () => `start=${state.first}&end=${dayAfter(state.last)}`;

function navigate() {
  if (!state.page) return;
  const [path, query] = location.hash.slice(1).split("?"), [view, ...days] = path.split("/");
  const stated = days.length === 2 && days.every((day) => /^\d{4}-\d\d-\d\d$/.test(day) && Date.parse(day));
  state.view = VIEWS.includes(view) ? view : "now";
  state.filters = Object.fromEntries(new URLSearchParams(query));
  [state.first, state.last] = stated ? days : state.first ? [state.first, state.last] : preset("week");
  // To set a date while it is being typed would move the cursor.
  for (const name of ["first", "last"]) if (periodForm[name].value !== state[name]) periodForm[name].value = state[name];
  for (const link of byId("views").children) {
    const own = link.dataset.view;
    link.setAttribute("aria-current", own === state.view);
    link.hash = address(own, state.first, state.last);
    byId(`view-${own}`).hidden = own !== state.view;
  }
  for (const each of byId("presets").children) each.setAttribute("aria-pressed", preset(each.dataset.preset).join() === [state.first, state.last].join());
  periodForm.hidden = state.view === "now";
  explain(state.page, state.filters.hour, () => go({ hour: null }));
  if (state.view !== "now") return loadPast();
  press(byId("spans").querySelector(`[data-days="${trendDays()}"]`));
  if (state.page.days === trendDays()) drawNow(state.page);
  else refresh();
}

// It asks only if the view, the period or the record has changed, or if it last got no answer.
async function loadPast() {
  const { view, page } = state, shown = byId(`view-${view}`), refusal = periodForm.lastElementChild, path = `past/${view}.json?${periodQuery()}`;
  const draw = () => PAST_VIEWS[view](state.page, state.past.answer, { filters: state.filters, go, zoom: choose });
  // The inputs' estimates are costly, and wait for a new record or hour.
  const basis = JSON.stringify([path, page.changes?.slice(0, view === "sensors" ? 2 : undefined)]);
  if (!PAST_VIEWS[view]) return (refusal.textContent = "");
  if (state.past?.basis === basis) return state.past.answer && draw();
  const asked = { basis, path };
  // It stays dimmed after a refusal, since it then shows other days than those chosen.
  if (state.past?.path !== path) shown.classList.add("loading");
  state.past = asked;
  try {
    asked.answer = await ask(path, { seconds: 120 });
    if (state.past !== asked || view !== state.view) return;
    refusal.textContent = "";
    draw();
    shown.classList.remove("loading");
  } catch (error) {
    if (state.past !== asked) return;
    refusal.textContent = error.message;
    if (error.status !== 422) asked.basis = null;
  }
}

function step(direction) {
  const days = direction * (1 + Math.round((Date.parse(state.last) - Date.parse(state.first)) / 864e5));
  choose(dayAfter(state.first, days), dayAfter(state.last, days));
}

async function save(target, path) {
  target.disabled = true;
  await download(path).catch((error) => toast(error.message, "bad"));
  target.disabled = false;
}

byId("main").onclick = ({ target }) => {
  const { days, entry, preset: name, table, format } = target.dataset;
  if (entry) ENTRIES[entry](state.page);
  if (name) choose(...preset(name));
  if (table) save(target, `v1/export?table=${table}&${periodQuery()}`);
  if (format) save(target, `v1/report?format=${format}&first=${state.first}&last=${state.last}`);
  if (days) go({ days: days !== "1" && days });
};
// A date passes through other values as it is typed, and none of them may move the other date.
periodForm.onchange = () => {
  const { first, last } = periodForm, backwards = first.value > last.value;
  if (!periodForm.checkValidity()) return;
  periodForm.lastElementChild.textContent = backwards ? "The last day lies before the first." : "";
  if (!backwards) choose(first.value, last.value);
};
periodForm.onsubmit = (event) => event.preventDefault();
byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
addEventListener("hashchange", navigate);
addEventListener("entered", refresh);
keepRefreshing(refresh);
