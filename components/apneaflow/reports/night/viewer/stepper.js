// Steps a timeline through events, or any other spans with `onset_s` and `duration_s`.

import { BREATHING_VIEW_S } from "./lanes.js";
import { overlaps } from "./events.js";

const EVENT_VIEW_S = 240;
const NARROW_EVENT_VIEW_S = 120;

// `stops()` gives them in time order. `onSelect` gets the one selected, or null once it is out of view.
export function stepper(timeline, stops, onSelect) {
  let widened = null; // the reader's own span, and the wider one that a long event needed

  function select(stop) {
    timeline.selected = stop;
    onSelect(stop);
  }
  // A close view keeps its span. The event lies left of the middle, as its desaturation follows it.
  function stepTo(stop) {
    if (!stop) return;
    const usual = timeline.width < 600 ? NARROW_EVENT_VIEW_S : EVENT_VIEW_S;
    const isWidened = widened && Math.abs(timeline.span - widened.span) < 1e-6;
    const own = isWidened ? widened.own : timeline.span > BREATHING_VIEW_S ? usual : timeline.span;
    timeline.tapped = null;
    select(stop);
    timeline.show(Math.max(own, 1.5 * stop.duration_s), stop.onset_s + stop.duration_s / 2, 0.45);
    widened = { own, span: timeline.span };
  }
  // From the selected one, or else from the part in view.
  function step(forward) {
    const [all, { selected, view }] = [stops(), timeline];
    if (all.includes(selected)) return stepTo(all[all.indexOf(selected) + (forward ? 1 : -1)]);
    const time = selected?.onset_s ?? (forward ? view.from - 1e-6 : view.to);
    stepTo(forward ? all.find(({ onset_s }) => onset_s > time) : all.findLast(({ onset_s }) => onset_s < time));
  }
  function clear() {
    select(null);
    timeline.drawView();
  }
  timeline.addEventListener("view", () => {
    const { selected, view, span } = timeline;
    const isFar = span > Math.max(BREATHING_VIEW_S, 1.5 * selected?.duration_s) + 1e-6;
    if (selected && (isFar || !overlaps(selected, view))) select(null);
  });
  return { stepTo, clear, next: () => step(true), previous: () => step(false) };
}
