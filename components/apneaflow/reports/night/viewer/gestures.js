// Moves a timeline by mouse, wheel and fingers.

const SLACK_PX = { mouse: 4, touch: 8, pen: 8 }; // a press that moves less is a tap
const NARROWEST_PINCH_PX = 20;

// `onTap(time, pointer)` follows a click or tap. `onSweep(from, to, pointer)` follows a drag of the
// mouse, which zooms by default. `leaves(pointer)` may keep a press for the caller's own handlers.
export function listen(timeline, { onTap, onSweep, leaves } = {}) {
  onSweep ??= (from, to) => timeline.show(to - from, (from + to) / 2);
  listenToLanes(timeline, onTap, onSweep, leaves);
  timeline.svg.addEventListener("wheel", (event) => turnWheel(timeline, event), { passive: false });
  if (timeline.overview) listenToOverview(timeline);
}

function listenToLanes(timeline, onTap, onSweep, leaves) {
  const pressed = new Map(); // each pointer's place
  let grip = null;
  let moved = false;
  const centre = () => ({ clientX: [...pressed.values()].reduce((sum, { x }) => sum + x, 0) / pressed.size });
  function apart() {
    const [a, b = a] = pressed.values();
    return Math.max(Math.hypot(a.x - b.x, a.y - b.y), NARROWEST_PINCH_PX);
  }
  function takeHold() {
    grip = pressed.size ? { x: centre().clientX, time: timeline.timeAt(centre()), span: timeline.span, apart: apart() } : null;
  }
  const on = (name, handle) => timeline.svg.addEventListener(name, handle);

  on("pointerdown", (event) => {
    if (event.button || leaves?.(event)) return;
    moved = pressed.size > 0;
    pressed.set(event.pointerId, { x: event.clientX, y: event.clientY });
    timeline.svg.setPointerCapture(event.pointerId);
    takeHold();
  });
  on("pointermove", (event) => {
    if (!pressed.has(event.pointerId)) return timeline.markCursor(timeline.timeAt(event));
    pressed.set(event.pointerId, { x: event.clientX, y: event.clientY });
    moved ||= Math.abs(event.clientX - grip.x) > (SLACK_PX[event.pointerType] ?? SLACK_PX.touch);
    if (event.pointerType === "mouse") timeline.markCursor(grip.time, timeline.timeAt(event));
    // The time that was gripped stays under the fingers.
    else if (moved) timeline.show((grip.span * grip.apart) / apart(), grip.time, timeline.shareAt(centre()));
  });
  on("pointerup", (event) => {
    if (!pressed.delete(event.pointerId)) return;
    const [from, to] = [grip.time, timeline.timeAt(event)];
    takeHold();
    if (!moved) {
      timeline.tapped = from;
      onTap?.(from, event);
      timeline.markCursor(timeline.focus);
    } else if (event.pointerType === "mouse") onSweep(Math.min(from, to), Math.max(from, to), event);
  });
  on("pointercancel", (event) => pressed.delete(event.pointerId) && takeHold());
  on("pointerleave", (event) => event.pointerType === "mouse" && timeline.drawView());
}

// The wheel alone scrolls the page. A pinch on a trackpad comes as the wheel with Ctrl.
function turnWheel(timeline, event) {
  const pixels = event.deltaMode ? 30 : 1;
  if (event.ctrlKey || event.metaKey) {
    timeline.show(timeline.span * Math.exp(pixels * event.deltaY * 0.003), timeline.timeAt(event), timeline.shareAt(event));
  } else if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
    timeline.move((pixels * (event.deltaX || event.deltaY)) / timeline.plotOf().width);
  } else return;
  event.preventDefault();
}

function listenToOverview(timeline) {
  const { overview } = timeline;
  function centre(event) {
    timeline.tapped = timeline.shareAt(event) * timeline.duration;
    timeline.show(timeline.span, timeline.tapped);
  }
  overview.addEventListener("pointerdown", (event) => {
    overview.setPointerCapture(event.pointerId);
    centre(event);
  });
  overview.addEventListener("pointermove", (event) => overview.hasPointerCapture(event.pointerId) && centre(event));
}
