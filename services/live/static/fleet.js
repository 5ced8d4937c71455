// The ranked list. The server searches and ranks, so the page holds one screenful of any fleet.

import { surface } from "./chart.js";
import { byId, element, setText } from "./dom.js";
import { drawParts, deepest } from "./panels/causes.js";
import { api, poll } from "./server.js";
import { STATES, brief, count, decibels } from "./words.js";

const PAGE = 50;

export class FleetView {
  #query = { search: "", state: null, offset: 0, limit: PAGE };
  #rows = new Map();
  #tiles = new Map();
  #marked = null;
  stop = () => {};

  constructor(onAnswer, onProblem) {
    this.onAnswer = onAnswer;
    this.onProblem = onProblem;
    for (const [state, name] of Object.entries(STATES)) {
      const tile = element("button", { type: "button", "aria-pressed": false }, element("b", {}, "–"), name);
      tile.addEventListener("click", () => this.#ask({ state: this.#query.state === state ? null : state }));
      this.#tiles.set(state, tile);
    }
    byId("states").append(...this.#tiles.values());
    byId("search").addEventListener("input", (event) => this.#ask({ search: event.target.value }));
    byId("previous").addEventListener("click", () => this.#ask({ offset: Math.max(this.#query.offset - PAGE, 0) }));
    byId("next").addEventListener("click", () => this.#ask({ offset: this.#query.offset + PAGE }));
  }

  start() {
    this.stop();
    this.stop = poll(1000, () => api("links", this.#query), (answer) => this.#show(answer), this.onProblem);
  }

  mark(id) {
    this.#marked = id;
    for (const [name, row] of this.#rows) row.anchor.setAttribute("aria-current", name === id);
  }

  #ask(change) {
    this.#query = { ...this.#query, offset: 0, ...change };
    byId("rows").scrollTop = 0;
    byId("fleet").dispatchEvent(new Event("query"));
  }

  #show(answer) {
    const { offset, state } = this.#query;
    if (offset && !answer.links.length) return this.#ask({});
    for (const [name, tile] of this.#tiles) {
      setText(tile.firstChild, count(answer.counts[name]));
      tile.dataset.tone = answer.counts[name] ? name : "";
      tile.setAttribute("aria-pressed", name === state);
    }
    this.#showRows(answer.links);
    const last = offset + answer.links.length;
    const none = Object.values(answer.counts).some(Boolean) ? "No link matches" : "No link is registered";
    setText(byId("shown"), last ? `${count(offset + 1)}–${count(last)} of ${count(answer.matches)}` : none);
    byId("previous").hidden = byId("next").hidden = answer.matches <= PAGE && !offset;
    byId("previous").disabled = !offset;
    byId("next").disabled = last >= answer.matches;
    this.onAnswer(answer);
  }

  // Rows are kept and moved, not made anew, so that a click or the keyboard's focus survives an update.
  #showRows(links) {
    const [list, focused] = [byId("rows"), document.activeElement];
    this.#rows = new Map(links.map(({ link }) => [link, this.#rows.get(link) ?? makeRow(link)]));
    [...this.#rows.values()].forEach(({ item }, place) => {
      if (list.children[place] !== item) list.insertBefore(item, list.children[place] ?? null);
    });
    while (list.children.length > links.length) list.lastChild.remove();
    if (focused !== document.activeElement) focused.focus({ preventScroll: true });
    for (const link of links) fillRow(this.#rows.get(link.link), link);
    for (const link of links) drawRow(this.#rows.get(link.link), link);
    this.mark(this.#marked);
  }
}

function makeRow(link) {
  const [state, place, harm] = [element("span"), element("span"), element("span")];
  const canvas = element("canvas", { "aria-hidden": true });
  const words = element("span", {}, element("b", { title: link }, link), element("small", {}, state, place));
  const anchor = element("a", { class: "row", href: `#${new URLSearchParams({ link })}` }, words, canvas, harm);
  return { item: element("li", {}, anchor), anchor, state, place, harm, canvas };
}

function fillRow(row, link) {
  row.anchor.dataset.tone = link.state;
  setText(row.state, brief(link));
  setText(row.place, link.site ? ` · ${link.site}` : "");
  setText(row.harm, decibels(link.harm_db));
}

function drawRow({ canvas }, link) {
  const { pen, width, height } = surface(canvas);
  const fullDb = Math.max(deepest(link.history_db), 10);
  drawParts(pen, link.history_db, (share) => share * width, (db) => 1 + ((height - 1) * db) / fullDb);
}
