// What both pages share. Whatever comes from the service is set as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

export function timeText(time, timeZone, weekday) {
  const style = { hour: "2-digit", minute: "2-digit", hourCycle: "h23", timeZone, weekday };
  return new Date(time).toLocaleString("en-GB", style);
}

export function say(problem) {
  byId("problem").textContent = problem;
  byId("problem").hidden = !problem;
}

class Refused extends Error {}

export async function call(method, path, body) {
  const token = localStorage.getItem(location.pathname);
  const response = await fetch(path, {
    method,
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
  });
  const answer = await response.json();
  if (response.status === 401 || response.status === 403) signOut();
  if (!response.ok) throw new Refused(response.status === 401 ? "That token is not valid." : answer.detail);
  return answer;
}

export function signOut() {
  localStorage.removeItem(location.pathname);
  byId("sign-in").hidden = false;
  byId("content").hidden = true;
}

export const reason = (error) => (error instanceof Refused ? error.message : "The service does not answer.");

// Call `show` now and again. A link may carry the token after a #, which no server ever sees.
export function keepShowing(show, seconds) {
  async function refresh() {
    if (!localStorage.getItem(location.pathname)) return signOut();
    try {
      await show();
      const signedIn = Boolean(localStorage.getItem(location.pathname));
      byId("sign-in").hidden = signedIn;
      byId("content").hidden = !signedIn;
    } catch (error) {
      say(reason(error));
    }
  }
  function signIn(token) {
    if (token) localStorage.setItem(location.pathname, token.trim().replace(/[^!-~]/g, "?"));
    history.replaceState(null, "", location.pathname);
    return refresh();
  }
  const fromLink = () => signIn(new URLSearchParams(location.hash.slice(1)).get("token"));
  async function again() {
    if (!document.hidden) await refresh();
    setTimeout(again, 1000 * seconds);
  }
  byId("sign-in").onsubmit = (event) => {
    event.preventDefault();
    signIn(event.target.token.value);
    event.target.reset();
  };
  addEventListener("hashchange", fromLink);
  fromLink().then(() => setTimeout(again, 1000 * seconds));
  return refresh;
}
