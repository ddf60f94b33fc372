// What every screen uses: requests, elements and dialogs. Text only ever enters a page as text.

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status; // 0 if the service gave no answer
  }
}

const NO_ANSWER = "The service does not answer.";
const PATIENCE_MS = 120_000;

export async function request(method, route, body, headers = {}) {
  let response, content;
  try {
    if (body) headers = { ...headers, "Content-Type": "application/json" };
    response = await fetch(route, { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) });
    content = response.status === 204 ? null : await response.json();
  } catch {
    throw new Refusal(0, NO_ANSWER);
  }
  if (response.status === 401) askForToken();
  if (!response.ok) throw new Refusal(response.status, response.status === 401 ? "Your sign-in has expired." : (content?.detail ?? NO_ANSWER));
  return { content, etag: response.headers.get("ETag") };
}

export const get = async (route) => (await request("GET", route)).content;
export const post = async (route, body, headers) => (await request("POST", route, body, headers)).content;

// h("p.soft", {title: "..."}, "text", child). A name with a hyphen is set as an attribute.
export function h(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  const properties = parts[0]?.constructor === Object ? parts.shift() : {};
  for (const [key, value] of Object.entries(properties)) {
    if (key === "style") Object.assign(element.style, value);
    else if (!key.includes("-")) element[key] = value;
    else if (value != null) element.setAttribute(key, value);
  }
  return parts.length ? fill(element, parts) : element;
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const byId = (id) => document.getElementById(id);
export const button = (text, onclick, look = "") => h(`button.${look}`, { type: "button", onclick }, text);
export const field = (text, input) => h("label.field", text, input);
export const tag = (text, look = "") => h(`span.tag.${look}`, text);
export const swatch = (colour) => h("i.swatch", { style: { background: `var(--${colour})` } });
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const decimal = (value) => (value == null ? "–" : value.toFixed(1));
export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
export const showTemplate = (id) => fill(document.querySelector("main"), byId(id).content.cloneNode(true));

export function lengthOf(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// `actions` maps each button's text to what it does; Enter takes the first. If that fails, the
// dialog stays open with all that was typed, and says why.
export function dialog(title, content, actions = {}, { close = "Cancel", look = "" } = {}) {
  const problem = h("p.caution.bad", { role: "alert", hidden: true });
  const buttons = Object.keys(actions).map((text, i) => h(i ? "button" : "button.main", { value: text }, text));
  const form = h("form", h("h1", title), content, problem, h("footer", buttons, button(close, () => element.close())));
  const element = h(`dialog.${look}`, { "aria-label": title, onclose: () => element.remove() }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    buttons.forEach((each) => (each.disabled = true));
    try {
      await actions[event.submitter.value]();
      element.close();
    } catch (error) {
      fill(problem, error.message).hidden = false;
    }
    buttons.forEach((each) => (each.disabled = false));
  };
  document.body.append(element);
  element.showModal();
  return element;
}

export const tellOf = (error) => dialog("That did not work", h("p", error.message), {}, { close: "Close" });

let asking = null;
let declined = false;

// In place, so that the page and all that is unsaved stay. "signed-in" then tells the screens.
export function askForToken(again = false) {
  if (asking?.open || (declined && !again)) return;
  const token = h("input", { type: "password", required: true, autocomplete: "current-password" });
  declined = true;
  asking = dialog("Your sign-in has expired", [h("p", "Nothing is lost. Sign in to go on where you were."), field("Your token", token)], {
    async "Sign in"() {
      const response = await fetch("/sign-in", { method: "POST", body: new URLSearchParams({ token: token.value }) });
      if (!response.ok) throw new Error("This token is not known.");
      declined = false;
      dispatchEvent(new Event("signed-in"));
    },
  });
}
