// The trace, written from left to right over its own past, on squares of 0.04 and 0.2 s.

import { INK, surfaceOf, write } from "./look.js";

const SQUARES_A_SECOND = 25;
const PIXELS_A_SECOND = 130; // roughly, since the width holds whole seconds
const ERASED_SECONDS = 0.2;
const BEAT_COLOURS = { V: "#ff6b6b", S: "#ffd166", F: "#ffd166" };
const WAVE_COLOURS = { P: "#62c9f5", QRS: "#e4edf1", T: "#b79cff" };
const CATCH_UP = 0.3; // seconds: a little longer than the news takes, so the pen never rests

export class Sweep {
  constructor(canvas, signal) {
    this.canvas = canvas;
    this.signal = signal;
    this.cursor = 0; // the point that the pen has reached
    this.speed = 0;
    this.grid = document.createElement("canvas");
    this.layers = [drawWaves, drawTrace, drawBeats]; // each is called with the pen, the view and the signal
  }

  get seconds() {
    return Math.min(10, Math.max(4, Math.round(this.canvas.clientWidth / PIXELS_A_SECOND)));
  }

  get square() {
    return this.canvas.clientWidth / this.seconds / SQUARES_A_SECOND;
  }

  /** Call when the signal has grown. */
  follow(beating) {
    const { count, rate } = this.signal;
    if (count - this.cursor > this.seconds * rate) this.cursor = count;
    this.speed = (count - this.cursor) / CATCH_UP;
    if (this.square > 0) this.signal.fit(this.canvas.clientHeight / this.square, beating);
    this.changed = true;
  }

  advance(elapsed) {
    const cursor = Math.min(this.signal.count, this.cursor + this.speed * elapsed);
    this.changed = this.changed || cursor !== this.cursor;
    this.cursor = cursor;
  }

  draw() {
    if (!this.changed || !this.canvas.clientWidth) return;
    this.changed = false;
    const { pen, width, height, ratio } = surfaceOf(this.canvas);
    const { grid, signal, seconds, square } = this;
    if (grid.width !== this.canvas.width || grid.height !== this.canvas.height) {
      [grid.width, grid.height] = [this.canvas.width, this.canvas.height];
      drawGrid(grid, square * ratio);
    }
    pen.drawImage(grid, 0, 0, width, height);
    const end = this.cursor / signal.rate;
    const view = {
      start: end - seconds + ERASED_SECONDS,
      end,
      height,
      x: (t) => ((t % seconds) / seconds) * width,
      y: (value) => {
        const y = height / 2 - (value - signal.middle) * signal.gain * square;
        return Math.min(height - 1, Math.max(1, y));
      },
    };
    for (const layer of this.layers) layer(pen, view, signal);
  }
}

function drawGrid(canvas, square) {
  const pen = canvas.getContext("2d");
  pen.fillStyle = INK.back;
  pen.fillRect(0, 0, canvas.width, canvas.height);
  for (const [step, colour] of [[square, "#0f1a1d"], [5 * square, "#1e3336"]]) {
    pen.fillStyle = colour;
    for (let x = 0; x < canvas.width; x += step) pen.fillRect(Math.round(x), 0, 1, canvas.height);
    for (let y = 0; y < canvas.height; y += step) pen.fillRect(0, Math.round(y), canvas.width, 1);
  }
}

function drawTrace(pen, view, signal) {
  let [lastX, lastY] = [Infinity, NaN];
  pen.beginPath();
  const last = Math.floor(view.end * signal.rate);
  for (let index = Math.ceil(view.start * signal.rate); index < last; index++) {
    const point = signal.at(index);
    if (Number.isNaN(point)) {
      lastX = Infinity;
      continue;
    }
    const [x, y] = [view.x(index / signal.rate), view.y(point)];
    if (x < lastX) pen.moveTo(x, y);
    else pen.lineTo(x, y);
    [lastX, lastY] = [x, y];
  }
  Object.assign(pen, { strokeStyle: INK.trace, lineWidth: 1.7, lineJoin: "round" });
  pen.stroke();
  if (lastX < Infinity) {
    pen.beginPath();
    pen.arc(lastX, lastY, 3, 0, 2 * Math.PI);
    pen.fillStyle = "#fff";
    pen.fill();
  }
}

/** A bar under each wave. One that the sweep's edge cuts is left out. */
function drawWaves(pen, view, signal) {
  pen.font = "9px system-ui, sans-serif";
  for (const [name, start, end] of signal.waves) {
    const [left, right, top] = [view.x(start), view.x(end), view.height - 40];
    if (start < view.start || end > view.end || right < left) continue;
    pen.fillStyle = WAVE_COLOURS[name];
    pen.fillRect(left, top, right - left, 3);
    if (name !== "QRS") write(pen, name, (left + right) / 2, top + 10, "center", WAVE_COLOURS[name]);
  }
}

function drawBeats(pen, view, signal) {
  for (const [t, label] of signal.beats) {
    if (t < view.start || t > view.end) continue;
    pen.font = `${label in BEAT_COLOURS ? "bold 15" : "11"}px system-ui, sans-serif`;
    write(pen, label, view.x(t) + 9, 34, "left", BEAT_COLOURS[label]);
  }
}
