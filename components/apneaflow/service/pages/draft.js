// A night's scoring while it is edited: undo, saving, and what happens when saving fails.
// Until the service has an edit, the browser's storage holds it. It sends "change" and "status".

import { endOf } from "../viewer/events.js";
import { post, request } from "./common.js";

export const NOT_REVIEWED = "not reviewed";
const latest = new Map(); // by night: it goes on trying to save after its screen was left
const RETRY_MS = 2000;
const PASSING = [0, 401, 408, 429, 500, 502, 503, 504, 507];

export const keyOf = (mark) => `${mark.onset_s.toFixed(2)} ${mark.duration_s.toFixed(2)} ${mark.kind ?? mark.reason}`;
export const stretchOf = (mark) => [mark.onset_s, endOf(mark)];
export const spanOf = ([from, to], reason) => ({ onset_s: from, duration_s: to - from, reason });
export const touch = (one, other) => one.onset_s < endOf(other) && other.onset_s < endOf(one);
export const hasDraft = (id) => Boolean(storedDraft(id)?.isDirty);
export const forgetDraft = (id) => localStorage.removeItem(`draft ${id}`);
const storedDraft = (id) => JSON.parse(localStorage.getItem(`draft ${id}`));
const contentOf = ({ events, excluded, whole_night }) => ({ events, excluded, whole_night });
const textOf = ({ events, excluded, whole_night }) => `${[...new Set([...events, ...excluded].map(keyOf))].sort()} ${whole_night}`;

// What is left of [from, to] outside the stretches. Slivers under a second are dropped.
export function outside([from, to], stretches) {
  const left = [];
  for (const [start, end] of [...stretches.toSorted((a, b) => a[0] - b[0]), [to, to]]) {
    if (Math.min(start, to) - from >= 1) left.push([from, Math.min(start, to)]);
    from = Math.max(from, end);
  }
  return left;
}

function without(marks, others) {
  const keys = new Set(others.map(keyOf));
  return marks.filter((mark) => !keys.has(keyOf(mark)));
}

// `onto`, with the edits that turned `from` into `to`. Undo is such a replay too, and so never
// takes back what another person did meanwhile.
function replayed(from, to, onto) {
  function marks(name) {
    const staying = without(onto[name], without(from[name], to[name]));
    return [...staying, ...without(without(to[name], from[name]), staying)].sort((a, b) => a.onset_s - b.onset_s);
  }
  return { events: marks("events"), excluded: marks("excluded"), whole_night: (from.whole_night === to.whole_night ? onto : to).whole_night };
}

export class Draft extends EventTarget {
  problem = null; // {kind: "passing" | "conflict" | "signed" | "refused", ...}
  undone = [];
  done = [];
  #unsentViews = [];
  #sent = null; // perhaps saved, if its answer was lost
  #running = null;
  #owner = Math.random();

  constructor(id, { content, etag }, signal) {
    super();
    Object.assign(this, { id, route: `/v1/nights/${id}`, reviewed: content.reviewed });
    latest.set(id, this);
    this.#accept(content, etag);
    this.scoring = this.base;
    const stored = storedDraft(id);
    if (stored?.isDirty) [this.base, this.scoring, this.etag, this.#sent] = [stored.base, stored.scoring, stored.etag, stored.sent];
    if (stored && !this.isSigned) this.reviewed = [...this.reviewed, ...(this.#unsentViews = stored.views)];
    if (stored) this.#owner = stored.owner;
    addEventListener("signed-in", () => this.save(), { signal });
    addEventListener("beforeunload", (event) => this.isDirty && event.preventDefault(), { signal });
    this.save();
  }

  get isDirty() {
    return this.scoring !== this.base && textOf(this.scoring) !== textOf(this.base);
  }

  get isSigned() {
    return this.saved.state === "signed";
  }

  edit(changes) {
    const step = [this.scoring, replayed(this.scoring, { ...this.scoring, ...changes }, this.scoring)];
    if (textOf(step[0]) === textOf(step[1])) return;
    this.done.push(step);
    this.undone = [];
    this.#become(step[1]);
  }

  // Both give the mark that came back or went, for the view to show it.
  undo = () => this.#step(this.done, this.undone);
  redo = () => this.#step(this.undone, this.done);

  #step(source, target) {
    if (!source.length) return null;
    const [to, from] = source.pop();
    target.push([from, to]);
    this.#become(replayed(from, to, this.scoring));
    const [before, after] = [from, to].map(({ events, excluded }) => [...events, ...excluded]);
    return without(after, before)[0] ?? without(before, after)[0];
  }

  lookAt(stretch) {
    if (this.isSigned || !outside(stretch, this.reviewed).length) return;
    this.#unsentViews.push(stretch);
    this.reviewed = [...this.reviewed, stretch];
    this.#become(this.scoring);
  }

  // After a conflict. Where both changed one event, the saved one stays: else it would count twice.
  resolve(keepMine) {
    const { content, etag } = this.problem;
    const [mine, theirs] = [this.scoring, content].map(({ events }) => without(events, this.base.events));
    const clashing = mine.filter((event) => theirs.some((other) => touch(event, other)));
    const joined = replayed(this.base, { ...this.scoring, events: without(this.scoring.events, clashing) }, content);
    this.#accept(content, etag);
    this.problem = null;
    if (!keepMine || clashing.length) [this.done, this.undone] = [[], []];
    this.#become(keepMine ? joined : this.base);
    return keepMine ? clashing : [];
  }

  drop() {
    this.scoring = this.base;
    forgetDraft(this.id);
  }

  // Resolves when all is saved, or when `problem` says why not.
  save() {
    return (this.#running ??= this.#saveAll().finally(() => (this.#running = null)));
  }

  #become(scoring) {
    // Time that was left out as not reviewed counts once somebody has looked at it.
    const shrunk = (span) => outside(stretchOf(span), this.reviewed).map((part) => spanOf(part, NOT_REVIEWED));
    this.scoring = { ...scoring, excluded: scoring.excluded.flatMap((span) => (span.reason === NOT_REVIEWED ? shrunk(span) : span)) };
    this.#store();
    this.dispatchEvent(new Event("change"));
    this.save();
  }

  #accept(content, etag) {
    Object.assign(this, { saved: content, base: contentOf(content), etag });
  }

  #store() {
    const { id, base, scoring, etag, isDirty } = this;
    try {
      const kept = { owner: this.#owner, isDirty, views: this.#unsentViews, ...(isDirty && { base, scoring, etag, sent: this.#sent }) };
      const other = storedDraft(id);
      if (!isDirty && other?.isDirty && other.owner !== this.#owner) return; // another tab's edits
      if (isDirty || this.#unsentViews.length) localStorage.setItem(`draft ${id}`, JSON.stringify(kept));
      else forgetDraft(id);
      this.isStored = true;
    } catch {
      this.isStored = false; // the storage is full
    }
  }

  async #saveAll() {
    await null; // so that `#running` is set, and the caller's listeners are in place
    if (this.problem?.kind === "conflict") return;
    try {
      while (this.isDirty || this.#unsentViews.length) {
        await (this.isDirty ? this.#sendScoring() : this.#sendViews());
        this.#store();
        if (this.problem && this.problem.kind !== "passing") break;
        this.problem = null;
        this.dispatchEvent(new Event("status"));
      }
      if (!this.isDirty) this.problem = null;
    } catch (error) {
      this.problem = { kind: PASSING.includes(error.status) ? "passing" : "refused", error };
      if (this.problem.kind === "passing") setTimeout(() => latest.get(this.id) === this && this.save(), RETRY_MS);
    }
    this.dispatchEvent(new Event("status"));
  }

  async #sendScoring() {
    const [route, scoring] = [`${this.route}/scoring`, this.scoring];
    this.#sent = [...(this.#sent ?? []).slice(-20), textOf(scoring)];
    this.#store();
    let answer;
    try {
      answer = await request("PUT", route, scoring, { "If-Match": this.etag });
    } catch (error) {
      if (![409, 412].includes(error.status)) throw error;
      return this.#reconcile(await request("GET", route), error);
    }
    this.#accept(answer.content, answer.etag);
    [this.base, this.#sent, this.problem] = [scoring, null, null];
  }

  #reconcile({ content, etag }, error) {
    const isKnown = [textOf(this.base), ...this.#sent].includes(textOf(content));
    this.saved = content;
    if (content.state === "signed") this.problem = { kind: "signed", content };
    else if (etag === this.etag) throw error;
    else if (!isKnown) this.problem = { kind: "conflict", content, etag };
    else (this.#accept(content, etag), (this.problem = null));
  }

  async #sendViews() {
    const sent = [...this.#unsentViews];
    // Once the night is signed, they no longer matter.
    const answer = await post(`${this.route}/reviewed`, { reviewed: sent }).catch((error) => (error.status === 409 ? this : Promise.reject(error)));
    this.#unsentViews = this.#unsentViews.slice(sent.length);
    this.reviewed = [...answer.reviewed, ...this.#unsentViews];
  }
}
