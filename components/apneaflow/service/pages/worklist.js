// The kept nights, with those that most need a person first.

import { askForToken, button, byId, counted, decimal, dialog, field, fill, get, h, moment, post, request, showTemplate, tag, tellOf } from "./common.js";
import { forgetDraft, hasDraft } from "./draft.js";
import { droppedFiles, offerUpload, pickedFiles, uploadEvents, uploadRow, uploads } from "./uploads.js";

const PAGE = 50;
const [BUSY_POLL_MS, IDLE_POLL_MS] = [700, 5000];
const COLUMNS = { name: "Night", subject: "Subject", state: "State", ahi: "AHI", need: "Needs a person", model: "Model", created_at: "Added" };
const HIGHEST_FIRST = ["ahi", "need", "created_at"];
const NEEDS = { sensors_disagree: "Sensors disagree", shadow_differs: "Shadow model differs", near_boundary: "Near a severity boundary" };
const ROLES = { airflow: "Airflow", effort: "Effort belt", spo2: "SpO2", pulse_rate: "Pulse rate", ecg: "ECG" };

// It outlasts a visit to a night.
const query = { order: "need", ascending: false, search: "", state: "", offset: 0 };

function stateOf(night) {
  if (night.state === "queued") return h("span.bar", night.in_work ? "Scoring" : "Waiting", night.in_work && h("progress"));
  if (night.state === "signed") return h("span.good", `Signed by ${night.signed_by}`);
  if (night.state === "failed") return tag("Failed", "bad");
  return night.edited_at ? `In work${night.edited_by ? ` by ${night.edited_by}` : ""}` : "To review";
}

function row(night, refresh) {
  const route = `/v1/nights/${night.id}`;
  const isUntouched = !night.edited_at && ["scored", "failed"].includes(night.state);
  const marks = [night.simulated && tag("simulated", "warn"), night.blind && tag("blind"), hasDraft(night.id) && tag("unsaved edits", "bad")];
  const remove = () =>
    dialog(`Delete ${night.name}?`, h("p", "Its files, every version of its scoring and its place in the training cohort are removed for good."), {
      Delete: () => request("DELETE", route).then(() => (forgetDraft(night.id), refresh())),
    });
  const blind = () =>
    dialog(`Score ${night.name} blind?`, h("p", "You start from no events. The automatic scoring stays hidden until the night is signed."), {
      "Score blind": () => post(`${route}/blind`).then(() => (location.hash = `#/night/${night.id}`)),
    });
  return h(
    "tr",
    h("td", night.state === "queued" ? h("b", night.name, " ") : h("a", { href: `#/night/${night.id}` }, night.name), marks),
    h("td", night.subject),
    h("td", stateOf(night)),
    h("td", night.ahi === null ? "–" : [decimal(night.ahi), " ", tag(night.severity, night.severity)]),
    h("td", night.state === "failed" ? night.reason : night.needs_person.map((need) => NEEDS[need] && tag(NEEDS[need], "warn"))),
    h("td.soft", night.model),
    h("td.soft", moment(night.created_at)),
    h(
      "td.number",
      isUntouched && night.state === "scored" && !night.blind && button("Blind", blind, "plain"),
      isUntouched && button(night.state === "failed" ? "Pick channels" : "Channels", () => pickChannels(night, refresh).catch(tellOf), night.state === "failed" ? "" : "plain"),
      button("Delete", remove, "plain"),
    ),
  );
}

async function pickChannels(night, refresh) {
  const route = `/v1/nights/${night.id}`;
  const channels = await get(`${route}/channels`).catch((error) => (error.status === 422 ? [] : Promise.reject(error)));
  const selects = Object.keys(ROLES).map((role) => {
    const found = channels.filter((channel) => channel.role === role).map(({ label }) => label);
    const options = channels.map(({ label, rate_hz, unit }) => h("option", { value: label }, `${label} (${Number(rate_hz.toFixed(2))} Hz${unit ? `, ${unit}` : ""})`));
    return h("select", { name: role }, h("option", { value: "" }, found.length ? `As recognised: ${found.join(", ")}` : "None recognised"), options);
  });
  const read = h("input", { placeholder: "such as sample_rate=1 date_order=dmy" });
  const content = [
    night.reason && h("p.caution", night.reason),
    channels.length > 0 && selects.map((select) => field(ROLES[select.name], select)),
    field("Reading options, for what a file leaves open", read),
  ];
  dialog(`Channels of ${night.name}`, content, {
    async "Try again"() {
      const channel = selects.filter(({ value }) => value).map(({ name, value }) => `${name}=${value}`);
      await post(`${route}/retry`, { channel, read: read.value.split(/\s+/).filter(Boolean) });
      refresh();
    },
  });
}

function heading(ask) {
  const cells = Object.entries(COLUMNS).map(([order, text]) => {
    const sort = () => ask({ order, ascending: order === query.order ? !query.ascending : !HIGHEST_FIRST.includes(order) });
    return h("th", { "aria-sort": order === query.order ? (query.ascending ? "ascending" : "descending") : null }, button(text, sort));
  });
  return h("tr", cells, h("td"));
}

function showPage({ nights, total }, refresh, ask) {
  fill(byId("nights").tHead, heading(ask));
  fill(byId("nights").tBodies[0], nights.map((night) => row(night, refresh)));
  byId("nights").hidden = byId("pages").hidden = !total;
  const isFiltered = query.search || query.state;
  const welcome = [h("b", "Drop a night's files or a folder here"), h("p.soft", "A sleep study, an oximeter's export, an ECG or a CPAP card. Each night is scored at once, and then waits for you to review and sign it.")];
  fill(byId("empty"), isFiltered ? "No night matches." : welcome).hidden = total > 0;
  fill(byId("count"), total > PAGE ? `${query.offset + 1} to ${query.offset + nights.length} of ` : "", counted(total, "night"));
  Object.assign(byId("earlier"), { hidden: total <= PAGE, disabled: !query.offset });
  Object.assign(byId("later"), { hidden: total <= PAGE, disabled: query.offset + PAGE >= total });
}

export function showWorklist(signal) {
  showTemplate("worklist");
  document.title = "Worklist · apneaflow";
  let [timer, shown, turn] = [0, "", 0];

  async function refresh() {
    const own = ++turn;
    const asked = new URLSearchParams(Object.entries({ ...query, limit: PAGE }).filter(([, value]) => value));
    const page = await get(`/v1/nights?${asked}`).catch((error) => ({ error }));
    if (signal.aborted || own !== turn) return;
    clearTimeout(timer);
    timer = setTimeout(refresh, page.nights?.some(({ state }) => state === "queued") ? BUSY_POLL_MS : IDLE_POLL_MS);
    fill(byId("problem"), page.error?.message, " ", page.error?.status === 401 && button("Sign in", () => askForToken(true))).hidden = !page.error;
    if (page.error) return;
    if (query.offset && !page.nights.length) return ask({});
    // Drawing the same again would take the focus from whoever is tabbing through it.
    if (shown !== (shown = asked + JSON.stringify(page))) showPage(page, refresh, ask);
  }
  function ask(changes) {
    Object.assign(query, { offset: 0 }, changes);
    refresh();
  }
  const showUploads = () => fill(byId("uploads"), uploads.map(uploadRow));
  const on = (target, name, handle) => target.addEventListener(name, handle, { signal });
  const setDropping = (is) => document.body.classList.toggle("dropping", is);

  for (const name of ["search", "state"]) Object.assign(byId(name), { value: query[name], oninput: () => ask({ [name]: byId(name).value }) });
  byId("earlier").onclick = () => ask({ offset: query.offset - PAGE });
  byId("later").onclick = () => ask({ offset: query.offset + PAGE });
  for (const input of [byId("files"), byId("folder")]) {
    byId(`pick-${input.id}`).onclick = () => input.click();
    input.onchange = () => (offerUpload(pickedFiles(input.files)), (input.value = ""));
  }
  on(window, "dragover", (event) => setDropping(event.dataTransfer.types.includes("Files")));
  on(window, "dragleave", (event) => event.relatedTarget || setDropping(false));
  on(window, "drop", (event) => (setDropping(false), droppedFiles(event.dataTransfer).then(offerUpload, tellOf)));
  on(window, "signed-in", refresh);
  on(uploadEvents, "progress", showUploads);
  on(uploadEvents, "kept", refresh);
  signal.onabort = () => clearTimeout(timer);
  showUploads();
  refresh();
}
