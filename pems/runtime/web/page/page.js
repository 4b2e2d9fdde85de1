// The operator's page: signing in, choosing the view and the period, and keeping them fresh.
import { byId, dayAfter, press, toast, when } from "./elements.js";
import { ENTRIES, mayOperate } from "./forms.js";
import { alarmRows, drawNow } from "./now.js";
import { PAST_VIEWS } from "./past.js";
import { ask, download, heldToken, holdToken } from "./requests.js";

const REFRESH_MS = 3000;
const VIEWS = [...byId("views").children].map((link) => link.dataset.view), periodForm = byId("period");
const state = { days: 1, page: null, view: null, first: null, last: null, asked: 0, askedPast: 0 };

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
  byId("account").hidden = !heldToken();
  byId("user").textContent = page.access.user ?? "";
  byId("entries").hidden = !mayOperate(page);
  byId("formats").hidden = !page.reports;
  byId("no-report").hidden = page.reports;
  byId("login").hidden = true;
  byId("main").hidden = false;
  warn(page.latest && !page.current ? `These values are not current: the latest sample is of ${when(page.latest.timestamp)}.` : "");
}

async function refresh() {
  const asked = ++state.asked;
  try {
    const page = await ask(`page.json?days=${state.days}&columns=true`), first = !state.page;
    if (asked !== state.asked) return;
    drawFrame((state.page = page));
    if (first) navigate();
    else if (state.view === "now") drawNow(page);
  } catch (error) {
    if (asked !== state.asked) return;
    if (error.status === 401 || error.status === 403) askToSignIn(error);
    else warn(`${error.message} These values are not current.`);
  }
}

async function askToSignIn(error) {
  if (heldToken()) byId("login").lastElementChild.textContent = error.status === 401 ? "That token or sign-in does not hold. Sign in again." : error.message;
  holdToken((state.page = null));
  warn("");
  byId("main").hidden = byId("account").hidden = true;
  if (!byId("login").hidden) return;
  const { passwords } = await ask("v1/session").catch(() => ({}));
  byId("by-password").hidden = !passwords;
  byId("token-choice").open = !passwords;
  byId("login").hidden = false;
}

// Periods end with the latest sample's day, so that an old record opens on its data.
function preset(name) {
  const today = (state.page.latest?.timestamp ?? state.page.now).slice(0, 10), month = Number(today.slice(5, 7));
  const quarter = `${today.slice(0, 5)}${String(month - ((month - 1) % 3)).padStart(2, "0")}-01`;
  return { today: [today, today], yesterday: [dayAfter(today, -1), dayAfter(today, -1)], week: [dayAfter(today, -6), today], month: [dayAfter(today, -29), today], quarter: [quarter, today] }[name];
}

// The address holds the view and the period, so that Back and bookmarks work.
const choose = (first, last) => (location.hash = `${state.view}/${first}/${last}`);
const periodQuery = () => `start=${state.first}&end=${dayAfter(state.last)}`;

function navigate() {
  if (!state.page) return;
  const [view, ...days] = location.hash.slice(1).split("/"), stated = days.length === 2 && days.every((day) => /^\d{4}-\d\d-\d\d$/.test(day) && Date.parse(day));
  state.view = VIEWS.includes(view) ? view : "now";
  [state.first, state.last] = stated ? days : state.first ? [state.first, state.last] : preset("week");
  [periodForm.first.value, periodForm.last.value] = [state.first, state.last];
  for (const link of byId("views").children) {
    const own = link.dataset.view;
    link.setAttribute("aria-current", own === state.view);
    link.hash = own === "now" ? own : `${own}/${state.first}/${state.last}`;
    byId(`view-${own}`).hidden = own !== state.view;
  }
  for (const each of byId("presets").children) each.setAttribute("aria-pressed", preset(each.dataset.preset).join() === [state.first, state.last].join());
  periodForm.hidden = state.view === "now";
  if (state.view === "now") drawNow(state.page);
  else loadPast();
}

async function loadPast() {
  const asked = ++state.askedPast, { view } = state, shown = byId(`view-${view}`), refusal = periodForm.lastElementChild;
  refusal.textContent = "";
  if (!PAST_VIEWS[view]) return;
  // It stays dimmed after a refusal, since it then shows other days than those chosen.
  shown.classList.add("loading");
  try {
    const past = await ask(`past/${view}.json?${periodQuery()}`, { seconds: 120 });
    if (asked !== state.askedPast || view !== state.view) return;
    PAST_VIEWS[view](state.page, past, choose);
    shown.classList.remove("loading");
  } catch (error) {
    if (asked === state.askedPast) refusal.textContent = error.message;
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

function signingIn(tokenOf) {
  return async (event) => {
    event.preventDefault();
    byId("login").lastElementChild.textContent = "";
    try {
      holdToken(await tokenOf(event.target));
      event.target.reset();
      refresh();
    } catch (error) {
      byId("login").lastElementChild.textContent = error.message;
    }
  };
}

byId("by-token").onsubmit = signingIn((form) => form.token.value);
byId("by-password").onsubmit = signingIn(async (form) => (await ask("v1/session", { body: { name: form.user.value, password: form.password.value } })).token);
byId("sign-out").onclick = async () => {
  await ask("v1/session/end", { body: {} }).catch(() => {});
  holdToken(null);
  location.reload();
};
byId("main").onclick = ({ target }) => {
  const { days, entry, preset: name, table, format } = target.dataset;
  if (entry) ENTRIES[entry](state.page);
  if (name) choose(...preset(name));
  if (table) save(target, `v1/export?table=${table}&${periodQuery()}`);
  if (format) save(target, `v1/report?format=${format}&first=${state.first}&last=${state.last}`);
  if (days) {
    state.days = Number(days);
    press(target);
    refresh();
  }
};
periodForm.onchange = ({ target }) => {
  const { first, last } = periodForm;
  if (periodForm.checkValidity()) choose(...(first.value > last.value ? [target.value, target.value] : [first.value, last.value]));
};
periodForm.onsubmit = (event) => event.preventDefault();
byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
addEventListener("hashchange", navigate);
addEventListener("entered", () => refresh().then(() => state.page && state.view !== "now" && loadPast()));

(async function keepRefreshing() {
  const began = performance.now();
  if (byId("login").hidden) await refresh();
  // A slow answer means a busy service, whose first duty is to record.
  setTimeout(keepRefreshing, Math.min(Math.max(REFRESH_MS, 5 * (performance.now() - began)), 5 * REFRESH_MS));
})();
