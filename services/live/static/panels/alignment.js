// How to turn a misaligned dish. It is hidden for any other.

import { element, setText } from "../dom.js";
import { decibels } from "../words.js";
import { panel } from "./panel.js";

export function alignmentPanel() {
  const [azimuth, elevation, gain] = [element("dd"), element("dd"), element("dd")];
  const pairs = Object.entries({ Azimuth: azimuth, Elevation: elevation, "Wins back": gain }).map(([name, value]) =>
    element("div", {}, element("dt", {}, name), value),
  );
  const { root, header } = panel("Realignment", "wide", element("dl", { class: "figures alignment" }, ...pairs));
  header.append(element("span", { class: "note" }, "Standing behind the dish, facing the far end · 95% error bars"));
  return {
    root,
    update({ realignment }) {
      root.hidden = !realignment;
      if (!realignment) return;
      setText(azimuth, phrase(realignment.azimuth));
      setText(elevation, phrase(realignment.elevation));
      setText(gain, decibels(realignment.gain_db || null));
    },
  };
}

// The digits are those of the event's own words.
function phrase(turn) {
  if (!turn) return "Not yet observable";
  const digits = turn.within_deg >= 0.3 ? 1 : turn.within_deg >= 0.03 ? 2 : 3;
  const bar = `± ${(Math.ceil(turn.within_deg * 10 ** digits - 1e-6) / 10 ** digits).toFixed(digits)}°`;
  if (turn.by_deg <= turn.within_deg) return `Leave it ${bar}`;
  return `${turn.by_deg.toFixed(digits)}° ${bar} ${turn.direction.replaceAll("_", " ")}`;
}
