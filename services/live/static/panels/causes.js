// Each second's fade, split by cause. It hangs from the top, as a fade does from the clear-sky level.

import { axes, colour, surface } from "../chart.js";
import { element, setText } from "../dom.js";
import { decibels, kindName } from "../words.js";
import { legend, panel, plot } from "./panel.js";

// The steady causes lie nearest the axis.
const PARTS = ["misaligned", "sway", "far_sway", "path_fade", "unexplained"];

const cost = (history, part, second) => Math.max(history[part][second], 0);

export function deepest(history) {
  const totals = history.sway.map((_, second) => PARTS.reduce((sum, part) => sum + cost(history, part, second), 0));
  return Math.max(0, ...totals);
}

export function drawParts(pen, history, x, y) {
  const seconds = history.sway.length;
  const snap = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
  for (let second = 0; second < seconds; second++) {
    if (history.sway[second] === null) continue;
    const [left, right] = [snap(x(second / seconds)), snap(x((second + 1) / seconds))];
    // The thin line tells a second without a fade from one that is unknown.
    pen.fillStyle = colour("unexplained");
    pen.fillRect(left, y(0) - 1, right - left, 1);
    let aboveDb = 0;
    for (const part of PARTS) {
      const belowDb = aboveDb + cost(history, part, second);
      pen.fillStyle = colour(part);
      pen.fillRect(left, y(aboveDb), right - left, y(belowDb) - y(aboveDb));
      aboveDb = belowDb;
    }
  }
}

export function causesPanel() {
  const { canvas, notice, box } = plot("The last minute’s fade by cause. The present figures follow");
  const values = PARTS.map(() => element("b"));
  const keys = legend(...PARTS.map((part, k) => [part, "block", `${kindName(part)} `, values[k]]));
  return {
    root: panel("Fade by cause, dB", "", box, keys).root,
    update({ causes, history_db: history }) {
      PARTS.forEach((part, k) => setText(values[k], decibels(causes?.[`${part}_db`])));
      setText(notice, causes ? "" : "No causes are known");
      const view = surface(canvas);
      if (!causes) return;
      const { x, y } = axes(view, history.sway.length, Math.max(1.05 * deepest(history), 3), 0);
      drawParts(view.pen, history, x, y);
    },
  };
}
