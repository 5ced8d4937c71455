// One link: its heading, and the panels.

import { byId, setText } from "./dom.js";
import { alignmentPanel } from "./panels/alignment.js";
import { beamPanel } from "./panels/beam.js";
import { causesPanel } from "./panels/causes.js";
import { advicePanel, mastPanel, polledPanel } from "./panels/decisions.js";
import { eventsPanel } from "./panels/events.js";
import { figuresPanel } from "./panels/figures.js";
import { setUpPanel } from "./panels/setup.js";
import { levelPanel, thetaPanel } from "./panels/traces.js";
import { Playback } from "./playback.js";
import { Refusal, api, poll } from "./server.js";
import { STATES, verdict } from "./words.js";

// Each makes {root, update(link), draw(link, playback)}. `update` gets each answer of api/v1/link, and
// `draw` runs for each frame of the animation. A panel may leave out either.
const PANELS = [
  figuresPanel, alignmentPanel, beamPanel, levelPanel, thetaPanel, causesPanel, eventsPanel, setUpPanel, advicePanel, mastPanel,
];
const PANELS_WITHOUT_IMU = [polledPanel];

const wantsStillness = matchMedia("(prefers-reduced-motion: reduce)");

export class LinkView {
  id = null;
  #link = null;
  #makers = null;
  #panels = [];
  #playback = null;
  #stops = [];
  #frame = 0;

  show(id) {
    this.stop();
    if (id !== this.id) this.#reset(id);
    if (id === null) return;
    const playback = this.#playback;
    const askTheta = () => api("link/theta", { id, epoch: playback.epoch, after_s: playback.newestS });
    this.#stops = [
      poll(1000, () => api("link", { id }), (link) => this.#update(link), (problem) => this.#fail(problem)),
      poll(250, askTheta, (trace) => playback.add(trace), (problem) => (playback.problem = problem)),
    ];
    this.#animate(-Infinity);
  }

  stop() {
    for (const stop of this.#stops) stop();
    cancelAnimationFrame(this.#frame);
  }

  #reset(id) {
    this.id = id;
    this.#playback = new Playback();
    this.#makers = null;
    setText(byId("name"), id ?? "");
    this.#clear("");
  }

  #clear(why) {
    this.#link = null;
    byId("panels").hidden = true;
    setText(byId("state"), "");
    setText(byId("place"), "");
    setText(byId("verdict"), why);
  }

  #update(link) {
    this.#link = link;
    byId("panels").hidden = false;
    const makers = link.without_imu ? PANELS_WITHOUT_IMU : PANELS;
    if (makers !== this.#makers) {
      this.#makers = makers;
      this.#panels = makers.map((make) => make());
      byId("panels").replaceChildren(...this.#panels.map((panel) => panel.root));
    }
    byId("state").dataset.tone = link.state;
    const labels = Object.entries({ Site: link.site, Mast: link.mast, Hop: link.hop });
    setText(byId("state"), STATES[link.state]);
    setText(byId("place"), labels.filter(([, name]) => name).map((pair) => pair.join(" ")).join(" · "));
    setText(byId("verdict"), verdict(link));
    for (const panel of this.#panels) panel.update?.(link);
  }

  // The fleet's list reports a server that is lost.
  #fail(problem) {
    if (problem instanceof Refusal && problem.status === 404) this.#clear("This link is not in the inventory.");
  }

  #animate(drawnMs) {
    this.#frame = requestAnimationFrame((nowMs) => {
      const isDue = this.#link && nowMs - drawnMs >= (wantsStillness.matches ? 1000 : 14);
      this.#animate(isDue ? nowMs : drawnMs);
      if (!isDue) return;
      this.#playback.advance();
      for (const panel of this.#panels) panel.draw?.(this.#link, this.#playback);
    });
  }
}
