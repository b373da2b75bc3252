// The last 32 s of spectrogram, with the newest second at the right.

import { INK, bytesOf, surfaceOf, write } from "./look.js";

const SECONDS = 32;
const MARGIN = { left: 42, bottom: 16, top: 5 };
// Lightness rises all the way, so the picture reads the same without colour.
const SHADES = [[7, 12, 15], [38, 22, 88], [128, 34, 118], [216, 70, 88], [251, 158, 62], [253, 250, 190]];
const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (SHADES.length - 1);
  const [from, to] = SHADES.slice(Math.floor(place));
  return [...from.map((part, index) => part + (to[index] - part) * (place % 1)), 255];
});

export class Spectrogram {
  constructor(canvas) {
    this.canvas = canvas;
    this.seconds = [];
    this.picture = document.createElement("canvas");
  }

  add(seconds) {
    const decoded = seconds.map((second) => ({ ...second, data: bytesOf(second.data) }));
    this.seconds = [...this.seconds, ...decoded].slice(-SECONDS);
  }

  draw(now) {
    const { pen, width, height } = surfaceOf(this.canvas);
    const box = [MARGIN.left, MARGIN.top, width - MARGIN.left, height - MARGIN.top - MARGIN.bottom];
    const [left, top, wide, tall] = box;
    pen.fillStyle = INK.back;
    pen.fillRect(...box);
    for (const age of wide > 300 ? [32, 16, 8, 4, 0] : [32, 16, 0]) {
      const align = { 32: "left", 0: "right" }[age] || "center";
      write(pen, age ? `\u2212${age} s` : "now", left + wide * (1 - age / SECONDS), height - 6, align);
    }
    if (!this.seconds.length) return;
    const { bins, binHz, t } = this.seconds[this.seconds.length - 1];
    pen.drawImage(this.paint(Math.max(now, t)), ...box);
    for (let hz = 0; hz < bins * binHz; hz += 20) {
      write(pen, `${hz} Hz`, left - 5, top + tall * (1 - (hz / binHz + 0.5) / bins), "right");
    }
  }

  /** One pixel a value. A second without signal stays dark. */
  paint(now) {
    const { bins, data: first } = this.seconds[0];
    const perSecond = first.length / bins;
    const image = new ImageData(SECONDS * perSecond, bins);
    for (const { t, data } of this.seconds) {
      const start = (t - 1 - now + SECONDS) * perSecond;
      if (start < 0) continue;
      data.forEach((level, index) => {
        const [x, y] = [start + Math.floor(index / bins), bins - 1 - (index % bins)];
        image.data.set(PALETTE[level], 4 * (y * image.width + x));
      });
    }
    [this.picture.width, this.picture.height] = [image.width, image.height];
    this.picture.getContext("2d").putImageData(image, 0, 0);
    return this.picture;
  }
}
