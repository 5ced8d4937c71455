// Open events with their advice and evidence, then the last few that have closed.

import { element } from "../dom.js";
import { decibels, duration, figure, kindName, moment } from "../words.js";
import { panel } from "./panel.js";

const PLACES = { near: "this end", far: "the far end", either: "either end", path: "the path" };

export function eventsPanel() {
  const list = element("ul", { class: "events", tabindex: 0, "aria-label": "Events, open ones first" });
  let shown = null;
  return {
    root: panel("Events", "", list).root,
    update({ events }) {
      if (shown === (shown = JSON.stringify(events))) return;
      list.replaceChildren(...(events.length ? events.map(item) : [element("li", { class: "empty" }, "No events")]));
    },
  };
}

function item(event) {
  const { kind, start_s, end_s, peak_db, action, advice } = event;
  const name = element("b", {}, kindName(kind));
  const lost = event.lost_s ? [`${duration(event.lost_s)} lost`] : [];
  const cost = peak_db ? [`peak ${decibels(peak_db)}`, ...lost] : [];
  if (end_s !== null) {
    const badge = element("span", { class: "badge" }, "Closed");
    return element("li", {}, name, note("span", moment(start_s), duration(end_s - start_s), ...cost), badge);
  }
  const badge = element("span", { class: "badge", "data-tone": action === "wait" ? "fading" : "harmed" }, kindName(action));
  const since = note("span", PLACES[event.end], `open since ${moment(start_s)}`);
  return element("li", {}, name, since, badge, element("p", {}, advice), note("p", ...grounds(event, cost)));
}

// An open event's figures are those of its last revision.
function grounds({ confidence, evidence, seconds }, cost) {
  return [
    `${kindName(confidence)} confidence: confirmed in ${duration(evidence.confirmed_s)} of its first ${duration(seconds)}`,
    ...cost,
    `correlation with the IMU ${figure(evidence.correlation, 2)}`,
  ];
}

const note = (tag, ...facts) => element(tag, { class: "note" }, facts.join(" · "));
