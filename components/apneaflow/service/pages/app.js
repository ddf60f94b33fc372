// Shows the screen that the address names. A screen stops its work when its `signal` is aborted.

import { askForToken, button, byId, fill, get, h } from "./common.js";
import { showCorrections } from "./corrections.js";
import { showNight } from "./night.js";
import { showWorklist } from "./worklist.js";

let leaving = new AbortController();

async function route() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [, screen = "", id] = location.hash.split("/");
  for (const open of document.querySelectorAll("dialog")) open.close();
  for (const link of document.querySelectorAll("#top nav a")) link.ariaCurrent = link.hash === `#/${screen}`;
  try {
    if (screen === "night") await showNight(encodeURIComponent(id), signal, route);
    else await (screen === "corrections" ? showCorrections : showWorklist)(signal);
  } catch (error) {
    if (signal.aborted) return;
    const again = button("Try again", error.status === 401 ? () => askForToken(true) : route);
    fill(document.querySelector("main"), h("section.sheet", h("p.caution.bad", { role: "alert" }, error.message), again));
    addEventListener("signed-in", route, { signal });
  }
}

async function showUser() {
  const { name } = await get("/v1/user");
  byId("user").hidden = !name;
  fill(byId("user").firstElementChild, name);
}

addEventListener("hashchange", route);
addEventListener("signed-in", showUser);
// A file that is dropped beside the worklist must not take the page's place.
for (const name of ["dragover", "drop"]) addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
showUser();
route();
