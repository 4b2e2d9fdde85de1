// Asking the service. The token lasts as long as the browser's tab.

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const heldToken = () => sessionStorage.getItem("token");
export const holdToken = (token) => (token ? sessionStorage.setItem("token", token) : sessionStorage.removeItem("token"));

async function request(path, { body, token = heldToken(), seconds = 15 } = {}) {
  const headers = {
    ...(token && { Authorization: `Bearer ${token.trim().replace(/[^ -~]/g, "?")}` }),
    ...(body && { "Content-Type": "application/json" }),
  };
  let answer;
  try {
    answer = await fetch(path, { method: body ? "POST" : "GET", headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(1000 * seconds) });
  } catch {
    throw new Refused(0, body ? "The service does not answer, so this may not be recorded. Try again." : "The service does not answer.");
  }
  if (answer.ok) return answer;
  if (answer.status === 401 && body && token && token === heldToken() && !path.startsWith("v1/session")) throw new Refused(401, "Your sign-in has ended, and nothing was recorded. Sign in again.");
  throw new Refused(answer.status, await answer.json().then(({ detail }) => detail, () => `The service answered ${answer.status}.`));
}

export const ask = async (path, options) => (await request(path, options)).json();

// A plain link could not carry the token.
export async function download(path) {
  const answer = await request(path, { seconds: 300 }), link = document.createElement("a");
  link.download = answer.headers.get("content-disposition").match(/filename="(.*)"/)[1];
  link.href = URL.createObjectURL(await answer.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
