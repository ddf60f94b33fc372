// The dialogs that sign and reopen a night, and that list its versions.

import { byId, counted, decimal, dialog, field, get, h, lengthOf, moment, post, tag } from "./common.js";
import { NOT_REVIEWED, outside, spanOf, stretchOf } from "./draft.js";
import { total } from "./panel.js";

function nameField() {
  const known = byId("user").hidden ? null : byId("user").firstElementChild.textContent;
  const value = known ?? localStorage.getItem("signer") ?? "";
  return h("input", { value, required: true, readOnly: Boolean(known), maxLength: 200, onchange: ({ target }) => localStorage.setItem("signer", target.value) });
}

async function allSaved(draft) {
  await draft.save();
  if (draft.isDirty) throw new Error("Your last edits are not saved yet, so the night cannot be signed.");
}

export async function offerSigning(editor, then) {
  const { draft } = editor;
  await allSaved(draft);
  const gaps = editor.unreviewed.flatMap((gap) => outside(gap, draft.scoring.excluded.map(stretchOf)));
  if (!editor.unreviewed.length) return askForSignature(draft, then);
  const where = editor.unreviewed.length > 1 ? `, in ${editor.unreviewed.length} stretches` : "";
  const content = [
    h("p", `Nobody has looked at ${lengthOf(total(editor.unreviewed))} of this night${where}.`),
    h("p.soft", "Excluded time counts in no index, and no model learns from it.", gaps.length > 0 && " If you sign for it unseen, its automatic scoring becomes yours, and a label."),
  ];
  dialog("Part of the night is not reviewed", content, {
    "Go there": () => editor.showUnreviewed(),
    async "Exclude it"() {
      draft.edit({ excluded: [...draft.scoring.excluded, ...gaps.map((gap) => spanOf(gap, NOT_REVIEWED))] });
      await allSaved(draft);
      askForSignature(draft, then);
    },
    ...(gaps.length > 0 && { "Sign for it unseen": () => askForSignature(draft, then) }),
  });
}

function askForSignature(draft, then) {
  const { indices, version } = draft.saved;
  if (indices.status !== "scored") return dialog("The night cannot be signed yet", h("p", indices.reason), {}, { close: "Close" });
  const [name, comment] = [nameField(), h("textarea", { rows: 3, maxLength: 2000 })];
  const ahi = indices.ahi === null ? "No AHI" : `${indices.is_estimate ? "Estimated AHI" : "AHI"} ${decimal(indices.ahi)}`;
  const content = [
    h("p", h("b", ahi), ` in ${decimal(indices.analysed_hours)} hours `, indices.severity && tag(indices.severity, indices.severity)),
    h("p.soft", "Signing freezes this version and its PDF. ", indices.events === null ? "No events are counted, so it gives no labels for training." : "Its events become labels for training."),
    field("Name", name),
    field("Comment", comment),
  ];
  dialog(`Sign version ${version}`, content, {
    Sign: () => post(`${draft.route}/sign`, { name: name.value, comment: comment.value }, { "If-Match": draft.etag }).then(then, (error) => {
      throw error.status === 412 ? new Error("Somebody else has changed this night. Reload the page to see their edits before you sign.") : error;
    }),
  });
}

export function offerReopening(draft, then) {
  const name = nameField();
  const text = `Version ${draft.saved.version} stays in the history as it was signed. The night leaves the training cohort until its new version is signed.`;
  dialog("Reopen this night?", [h("p", text), field("Name", name)], { Reopen: () => post(`${draft.route}/reopen`, { name: name.value }).then(then) });
}

export async function showHistory(draft, automatic, night) {
  const changed = ({ added, deleted, adjusted }) => `${counted(added, "event")} added, ${adjusted} adjusted, ${deleted} deleted`;
  const rows = (await get(`${draft.route}/history`)).map((each) =>
    h(
      "tr",
      h("td", `Version ${each.version}`),
      h(
        "td",
        each.signed_by ? `Signed by ${each.signed_by}, ${moment(each.signed_at)}` : `Open since ${moment(each.opened_at)}${each.opened_by ? `, by ${each.opened_by}` : ""}`,
        h("div.comment", each.comment),
        each.changes && automatic?.times_events && h("div.soft", each.blind ? "Scored blind" : changed(each.changes)),
      ),
      h("td.number", decimal(each.indices.ahi)),
      h("td", h("a", { href: `${draft.route}/report.pdf?version=${each.version}`, target: "_blank" }, "PDF")),
    ),
  );
  const first = h("tr", h("td", "Automatic"), h("td", `${night.model}, ${moment(night.created_at)}`), h("td.number", automatic ? decimal(automatic.indices.ahi) : "hidden"), h("td"));
  dialog("History", h("table", h("tr", h("td"), h("td"), h("th.number", "AHI"), h("td")), rows, first), {}, { close: "Close" });
}
