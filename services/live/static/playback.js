// Samples come in frames, up to a second at a time. This holds them and plays them evenly, a little late.

export const WINDOW_S = 10;
const STALLED_AFTER_S = 4;

const clockS = () => performance.now() / 1000;

export class Playback {
  epoch = null;
  samples = [];
  forecasts = [];
  timeS = 0; // the moment on show, on the radio's clock
  problem = null;
  #arrivedS = -Infinity;
  #playedS = 0;
  #delayS = 0.75;

  get newestS() {
    return this.samples.at(-1)?.time_s;
  }

  get isStalled() {
    return clockS() - this.#arrivedS > STALLED_AFTER_S;
  }

  add({ epoch, columns, forecasts }) {
    this.problem = null;
    if (!columns.time_s.length) return;
    if (epoch !== this.epoch) Object.assign(this, { epoch, samples: [], forecasts: [] });
    const names = Object.keys(columns);
    const added = columns.time_s.map((_, k) => Object.fromEntries(names.map((name) => [name, columns[name][k]])));
    const oldestS = added.at(-1).time_s - WINDOW_S - STALLED_AFTER_S;
    this.samples = this.samples.concat(added).filter((sample) => sample.time_s > oldestS);
    this.forecasts = this.forecasts.concat(forecasts).filter((forecast) => forecast.time_s[0] > oldestS);
    if (!this.isStalled) this.#delayS = Math.max(0.98 * this.#delayS, clockS() - this.#arrivedS + 0.15);
    this.#arrivedS = clockS();
  }

  // Drifts towards its place behind the newest sample, and jumps only if it is far from there.
  advance() {
    const stepS = clockS() - this.#playedS;
    this.#playedS += stepS;
    if (!this.samples.length) return;
    const wantedS = this.newestS + (this.#playedS - this.#arrivedS) - this.#delayS;
    const errorS = wantedS - (this.timeS + stepS);
    const nextS = Math.abs(errorS) > 2 ? wantedS : this.timeS + stepS + errorS * Math.min(stepS / 2, 1);
    this.timeS = Math.min(nextS, this.newestS);
  }

  recent(seconds) {
    return this.samples.filter(({ time_s }) => time_s <= this.timeS && time_s > this.timeS - seconds);
  }
}
