// Signing in and out, for a unit's page and for the overview of several.
import { byId } from "./elements.js";
import { ask, heldToken, holdToken } from "./requests.js";

const REFRESH_MS = 3000;
const say = (text) => (byId("login").lastElementChild.textContent = text);

export function showAccount({ user, roles, shared }) {
  byId("account").hidden = !heldToken();
  byId("user").textContent = user ?? "";
  byId("role").textContent = roles.includes("operate") ? "Operator" : shared ? "Viewer: entries need the write token" : "Viewer: entries need the role operate";
  byId("login").hidden = true;
  byId("main").hidden = false;
}

export async function askToSignIn(error, formKept) {
  if (heldToken()) say(error.status === 401 ? `That sign-in or token no longer holds, as after a restart. Sign in again.${formKept ? " What you were entering is kept." : ""}` : error.message);
  holdToken(null);
  byId("main").hidden = byId("account").hidden = true;
  if (!byId("login").hidden) return;
  const { passwords } = await ask("v1/session").catch(() => ({}));
  byId("by-password").hidden = !passwords;
  byId("token-choice").open = !passwords;
  byId("login").hidden = false;
}

// Calls `refresh` every few seconds while someone is signed in, and at once when they sign in.
export function keepRefreshing(refresh) {
  const signingIn = (tokenOf) => async (event) => {
    event.preventDefault();
    say("");
    try {
      holdToken(await tokenOf(event.target));
      event.target.reset();
      refresh();
    } catch (error) {
      say(error.message);
    }
  };
  byId("by-token").onsubmit = signingIn((form) => form.token.value);
  byId("by-password").onsubmit = signingIn(async (form) => (await ask("v1/session", { body: { name: form.user.value, password: form.password.value } })).token);
  byId("sign-out").onclick = async () => {
    await ask("v1/session/end", { body: {} }).catch(() => {});
    holdToken(null);
    location.reload();
  };
  (async function again() {
    const began = performance.now();
    if (byId("login").hidden) await refresh();
    // A slow answer means a busy service, whose first duty is to record.
    setTimeout(again, Math.min(Math.max(REFRESH_MS, 5 * (performance.now() - began)), 5 * REFRESH_MS));
  })();
}
