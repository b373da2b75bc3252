// The heart rate, over a lane for each rhythm. A lane's place and name say what its colour does.

import { INK, clock, lookOf, surfaceOf, write } from "./look.js";

const SPANS = [120, 300, 600, 1200, 1800, 3600]; // seconds
const TICKS = [30, 60, 120, 300, 600, 1200];
const ALWAYS_SHOWN = 4; // a model with more classes gets lanes only for those that it has given
const [LEFT, TREND, LANE, AXIS] = [76, 50, 14, 18];

export class Timeline {
  constructor(canvas) {
    this.canvas = canvas;
    this.seconds = []; // [t, label, heart rate]
    this.classes = [];
  }

  add(seconds, classes) {
    this.seconds = [...this.seconds, ...seconds].slice(-SPANS[SPANS.length - 1]);
    this.classes = classes;
  }

  /** The share of the last minute that gave a rhythm. */
  readable() {
    const minute = this.seconds.slice(-60);
    return minute.filter(([, label]) => label !== null && label !== "noisy").length / minute.length;
  }

  draw(now) {
    const given = new Set(this.seconds.map(([, label]) => label));
    const few = this.classes.length <= ALWAYS_SHOWN;
    const lanes = [...this.classes.filter((label) => few || given.has(label)), null];
    this.canvas.style.height = `${TREND + lanes.length * LANE + AXIS}px`;
    const { pen, width, height } = surfaceOf(this.canvas);
    const span = SPANS.find((each) => each >= now) || SPANS[SPANS.length - 1];
    const start = Math.max(0, now - span);
    const x = (t) => LEFT + (Math.max(0, t - start) / span) * (width - LEFT);
    const tick = TICKS.find((each) => (each / span) * (width - LEFT) >= 58) || span;
    for (let t = Math.ceil(start / tick) * tick; t <= start + span; t += tick) {
      pen.fillStyle = INK.lane;
      pen.fillRect(Math.round(x(t)), 4, 1, height - AXIS);
      write(pen, clock(t), x(t), height - 6, x(t) > width - 24 ? "right" : "center");
    }
    this.drawTrend(pen, x);
    lanes.forEach((label, row) => this.drawLane(pen, x, label, TREND + row * LANE, width));
  }

  drawTrend(pen, x) {
    const rates = this.seconds.map(([, , rate]) => rate).filter((rate) => rate !== null);
    if (!rates.length) return;
    const low = 20 * Math.floor(Math.min(...rates) / 20);
    const high = Math.max(low + 40, 20 * Math.ceil(Math.max(...rates) / 20));
    const y = (rate) => 7 + (TREND - 18) * (1 - (rate - low) / (high - low));
    for (const rate of [low, high]) write(pen, `${rate} bpm`, LEFT - 7, y(rate), "right");
    pen.beginPath();
    let joined = false;
    for (const [t, , rate] of this.seconds) {
      if (rate !== null) pen[joined ? "lineTo" : "moveTo"](x(t), y(rate));
      joined = rate !== null;
    }
    Object.assign(pen, { strokeStyle: "#e4edf1", lineWidth: 1.2, lineJoin: "round" });
    pen.stroke();
  }

  drawLane(pen, x, label, top, width) {
    const { name, colour } = lookOf(label);
    const short = name.length > 11 ? `${name.slice(0, 10)}\u2026` : name;
    write(pen, short, LEFT - 7, top + LANE / 2 - 1, "right");
    pen.fillStyle = INK.lane;
    pen.fillRect(LEFT, top, width - LEFT, LANE - 3);
    pen.fillStyle = colour;
    let from = null;
    this.seconds.forEach(([t, given], index) => {
      if (given !== label) return;
      from = from ?? x(t - 1);
      if (this.seconds[index + 1]?.[1] === label) return;
      pen.fillRect(from, top, Math.max(1, x(t) - from), LANE - 3);
      from = null;
    });
  }
}
