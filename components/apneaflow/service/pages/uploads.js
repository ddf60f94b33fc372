// Takes dropped or picked files, sorts them into nights, and sends those one after another.

import { askForToken, button, counted, dialog, field, fill, h, post } from "./common.js";

const USES = { files: "Signals", stages: "Hypnogram", beats: "Beat times", events: "A scorer's events", "": "Leave out" };
const GUESSES = [
  ["", /^(\.|readme|licen[cs]e|cohort\.|sha256sums|thumbs\.db|identification\.)|\.(md|pdf|html|crc|png|jpg)$|[-_ ](events|labels)\.csv$/i],
  ["stages", /(^|[-_ .])(stages?|hypno(gram)?)([-_ .]|$)/i],
  ["beats", /[-_ ]beats\.\w+$/i],
];
const CARD_DAY = /(?:DATALOG\/(\d{8})\/|(\d{8})_\d{6}_[A-Z0-9]{3}\.edf)/i;

export const uploads = []; // under way or failed; they go on while another screen is shown
export const uploadEvents = new EventTarget(); // "progress", and "kept" when a night has arrived
const announce = (name) => uploadEvents.dispatchEvent(new Event(name));

export async function droppedFiles(transfer) {
  async function within(entry) {
    if (entry.isFile) return [{ path: entry.fullPath.slice(1), file: await new Promise(entry.file.bind(entry)) }];
    const [reader, found] = [entry.createReader(), []];
    for (let some; (some = await new Promise(reader.readEntries.bind(reader))).length; ) found.push(...some);
    return (await Promise.all(found.map(within))).flat();
  }
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  return entries.length ? (await Promise.all(entries.map(within))).flat() : pickedFiles(transfer.files);
}

export const pickedFiles = (files) => [...files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

// Files of one stem are one night, as are a CPAP card's files of one day. Others follow by name.
function nightsOf(files, asOne) {
  const used = files.filter(({ use }) => use);
  const keyOf = ({ path }) => path.match(CARD_DAY)?.slice(1).find(Boolean) ?? path.replace(/(\.[^./]+)?(\.gz)?$/, "");
  const keys = [...new Set(used.filter(({ use }) => use === "files").map(keyOf))];
  if (asOne || keys.length < 2) return keys.length ? [{ name: keys[0], files: used }] : [];
  const ownerOf = (each) => (each.use === "files" ? keyOf(each) : keys.findLast((key) => each.path.startsWith(key) && !/\d/.test(each.path[key.length])));
  return [...Map.groupBy(used, ownerOf)].filter(([key]) => key).map(([name, own]) => ({ name, files: own }));
}

export function offerUpload(given) {
  if (!given.length) return;
  const isCard = given.some(({ path }) => /DATALOG\//i.test(path));
  const guess = ({ path, file }) => (isCard && !CARD_DAY.test(path) ? "" : (GUESSES.find(([, name]) => name.test(file.name))?.[0] ?? "files"));
  const files = given.map((each) => ({ ...each, use: guess(each) })).sort((a, b) => a.path.localeCompare(b.path));
  const [subject, blind] = [h("input", { maxLength: 200, autofocus: true }), h("input", { type: "checkbox" })];
  const asOne = h("input", { type: "checkbox", onchange: showNights });
  const [several, subjectHint] = [h("label.choice", asOne, "These files are all one night"), h("span.soft")];
  const rows = files.map((each) => {
    const options = Object.entries(USES).map(([value, text]) => h("option", { value, selected: value === each.use }, text));
    const use = h("select", { "aria-label": `Use of ${each.path}`, onchange: () => ((each.use = use.value), showNights()) }, options);
    return h("tr", h("td", each.path), h("td", use), h("td.soft.number"));
  });
  function showNights() {
    const nights = nightsOf(files, asOne.checked);
    several.hidden = nightsOf(files, false).length < 2;
    fill(subjectHint, nights.length > 1 ? `Only if all ${nights.length} nights are one subject's.` : "Training keeps a subject's nights together.");
    files.forEach((each, i) => {
      const number = nights.findIndex((night) => night.files.includes(each)) + 1;
      fill(rows[i].lastChild, number ? `night ${number}` : "not sent");
    });
  }
  showNights();
  const content = [
    h("div.list", h("table", rows)),
    several,
    field("Subject", [subject, subjectHint]),
    h("label.choice", blind, "Score blind: hide the automatic scoring until the night is signed"),
  ];
  dialog(`Add ${counted(files.length, "file")}`, content, {
    Upload() {
      const nights = nightsOf(files, asOne.checked);
      if (!nights.length) throw new Error("Choose at least one file as signals.");
      uploads.push(...nights.map((night) => ({ ...night, subject: subject.value, blind: blind.checked, share: 0 })));
      sendAll();
    },
  });
}

let sending = false;

async function sendAll() {
  announce("progress");
  if (sending) return;
  sending = true;
  for (let upload; (upload = uploads.find(({ problem }) => !problem)); ) {
    try {
      upload.id ??= await send(upload);
      if (upload.blind) await post(`/v1/nights/${upload.id}/blind`);
      uploads.splice(uploads.indexOf(upload), 1);
      announce("kept");
    } catch (error) {
      upload.problem = error.message;
    }
    announce("progress");
  }
  sending = false;
}

// Unlike fetch, XMLHttpRequest tells how much has been sent.
function send(upload) {
  const [form, call] = [new FormData(), new XMLHttpRequest()];
  for (const { use, file, path } of upload.files) form.append(use, file, path);
  form.append("subject", upload.subject);
  return new Promise((resolve, reject) => {
    call.upload.onprogress = ({ loaded, total }) => ((upload.share = loaded / total), announce("progress"));
    call.onloadend = () => {
      if (call.status === 401) askForToken(true);
      if (call.status === 201) resolve(call.response.id);
      else reject(new Error(call.response?.detail ?? "The upload was cut short, or the service does not answer."));
    };
    call.open("POST", "/v1/nights");
    call.responseType = "json";
    call.send(form);
  });
}

export function uploadRow(upload) {
  if (!upload.problem) return h("li.bar", h("b", upload.name), h("progress", { value: upload.share }), `Uploading, ${Math.round(100 * upload.share)}%`);
  const again = button("Send again", () => (Object.assign(upload, { problem: null, share: 0 }), sendAll()));
  const dismiss = button("Dismiss", () => (uploads.splice(uploads.indexOf(upload), 1), announce("progress")));
  return h("li.bar", h("b", upload.name), h("span.bad.grow", { role: "alert" }, upload.problem), again, dismiss);
}

addEventListener("beforeunload", (event) => sending && event.preventDefault());
