// One stream.

import { MARKS, bytesOf, capitalised, clock, element, lookOf, lookOfRhythm, percent, setText } from "./look.js";
import { Signal } from "./signal.js";
import { Spectrogram } from "./spectrogram.js";
import { Sweep } from "./sweep.js";
import { Timeline } from "./timeline.js";
import { showVotes } from "./votes.js";

export const STALE_SECONDS = 2;
const RELIABLE_LEVEL = 4;
const NOTICES = 20;
const NOTHING = "\u2013\u2013";
const PREFIXES = { alarm: "Alarm: ", ended: "Alarm ended: ", warning: "Warning: ", note: "" };

export function addNotices(list, notices) {
  // An alarm stays above those that it has ended.
  const inOrder = [...notices].sort((a, b) => a.t - b.t || (a.kind === "alarm") - (b.kind === "alarm"));
  for (const { t, kind, urgency, text } of inOrder) {
    const look = kind === "alarm" ? `alarm ${urgency}-urgency` : kind;
    list.prepend(element("li", look, element("time", "", clock(t)), PREFIXES[kind] + text));
  }
  while (list.children.length > NOTICES) list.lastChild.remove();
}

export class Tile {
  constructor(parent, stream) {
    this.root = document.getElementById("tile").content.firstElementChild.cloneNode(true);
    parent.append(this.root);
    this.source = stream.source;
    this.began = stream.began;
    this.window = stream.window && `${+stream.window.toPrecision(3)} s`; // that an imported model reads
    this.signal = new Signal(stream.trace.rate, stream.millivolts, stream.step);
    this.sweep = new Sweep(this.part(".trace canvas"), this.signal);
    this.spectrogram = new Spectrogram(this.part(".spectrogram canvas"));
    this.timeline = new Timeline(this.part(".timeline canvas"));
    this.decision = null;
    this.alarms = [];
    this.stale = false;
    for (const name of ["source", "about", "lead"]) this.say(`.${name}`, stream[name]);
    this.observer = new ResizeObserver(() => requestAnimationFrame(() => this.redraw()));
    this.observer.observe(this.part(".trace"));
  }

  part(selector) {
    return this.root.querySelector(selector);
  }

  say(selector, text) {
    setText(this.part(selector), text);
  }

  remove() {
    this.observer.disconnect();
    this.root.remove();
  }

  /** Take news that was true at the time `asOf`, and took `roundTrip` seconds to fetch. */
  take(stream, asOf, roundTrip) {
    this.heard = asOf - stream.age;
    this.ended = stream.ended;
    this.say(".caveat", stream.caveat);
    this.signal.add(new Float64Array(bytesOf(stream.trace.data).buffer), stream.trace.count);
    this.signal.addMarks(stream.beats, stream.waves);
    this.say(".beats", stream.beatCounts);
    this.signal.beatHeight = stream.trace.beatHeight;
    this.spectrogram.add(stream.columns);
    addNotices(this.part(".log"), stream.notices);
    if (JSON.stringify(stream.alarms) !== JSON.stringify(this.alarms)) this.showAlarms(stream.alarms);
    if (stream.decision) {
      this.decision = stream.decision;
      this.timeline.add(stream.timeline, stream.classes, new Map(stream.rhythms));
      const [decision, link] = [stream.latency, roundTrip].map((seconds) => 1000 * seconds);
      this.latency = `Latency: decision ${decision.toFixed(1)} ms \u00b7 network ${link.toFixed(0)} ms`;
    }
    if (stream.decision || stream.columns.length) this.redraw();
    else this.followSignal();
  }

  /** Cover the tile when it shows the past. `linked` is whether the monitor still answers. */
  checkAge(now, linked) {
    const age = now - this.heard;
    const stale = this.ended || !linked || age > STALE_SECONDS;
    if (stale !== this.stale) {
      this.stale = stale;
      this.root.classList.toggle("stale", stale);
      this.showVitals();
    }
    if (!stale) return;
    const cause = linked ? "No samples" : "No word from the monitor";
    this.say(".cover strong", this.ended ? "Ended" : "Stale data");
    this.say(".cover span", this.ended ? "Nothing is being monitored" : `${cause} for ${clock(age)}`);
  }

  redraw() {
    const now = this.decision ? this.decision.t : 0;
    this.say(".clock", clock(now));
    this.showVitals();
    const { fused = [], votes = [] } = this.decision || {};
    showVotes(this.part("table"), { classes: this.timeline.classes, fused, votes, window: this.window });
    this.spectrogram.draw(now);
    this.timeline.draw(now);
    this.followSignal();
  }

  followSignal() {
    const { signal, decision } = this;
    this.sweep.follow(Boolean(decision && decision.heartRate));
    const tall = signal.calibrated && signal.gain ? `${+(5 / signal.gain).toPrecision(3)} mV` : "uncalibrated";
    this.say(".scale", `Large square: 0.2 s, ${tall}`);
  }

  showVitals() {
    const decision = this.stale ? null : this.decision;
    const label = decision ? decision.label : null;
    this.say(".rate output", decision && decision.heartRate ? decision.heartRate.toFixed(0) : NOTHING);
    this.part(".rate").classList.toggle("none", !(decision && decision.heartRate));
    this.showRhythm(decision, label);
    this.showIntervals();
    const poor = Boolean(decision) && decision.reason !== "filling" && (label === null || label === "noisy");
    // Perhaps a true picture of an arrest, so the signal is not blamed.
    const still = poor && ["no-beats", "flat-line"].includes(decision.reason);
    const quality = still ? "No beats" : poor ? (label ? "Poor" : "Unusable") : "Good";
    const readable = `${percent(this.timeline.readable())} readable, last minute`;
    this.part(".trace").classList.toggle("blind", poor && !label && !still);
    this.part(".quality").classList.toggle("poor", poor);
    this.say(".quality output", decision ? quality : NOTHING);
    this.say(".quality small", decision ? capitalised(decision.advice || readable) : "");
    this.say(".latency", decision ? this.latency : "");
  }

  showRhythm(decision, label) {
    const { classes, titles } = this.timeline;
    const { name, colour } = decision?.rhythm ? lookOfRhythm(decision.rhythm, titles) : lookOf(label);
    this.root.classList.toggle("named", titles.size > 0);
    this.say(".rhythm output", decision ? name : NOTHING);
    this.say(".findings", decision ? capitalised(decision.findings) : "");
    this.say(".rhythm small", label === null || decision.reason ? "" : certainty(decision, classes, this.window));
    this.part(".rhythm").style.setProperty("--colour", colour);
  }

  showIntervals() {
    const cells = (this.decision?.intervals || []).map(([title, ms]) => {
      const value = this.stale || ms === null ? NOTHING : ms.toFixed(0);
      return element("div", "", element("dt", "", title), element("dd", "", value, element("small", "", "ms")));
    });
    this.part(".intervals").replaceChildren(...cells);
  }

  showAlarms(alarms) {
    this.alarms = alarms;
    const lines = alarms.map(({ title, urgency, since, text }) => {
      const heading = element("strong", "", `${MARKS[urgency]} ${title}`);
      const onset = element("time", "", `since ${clock(since)}`);
      return element("li", urgency, heading, element("span", "", text), onset);
    });
    this.part(".alarms").replaceChildren(...lines);
  }
}

/** The probability is the label's, so under a rhythm's name it says which label. */
function certainty({ fused, label, level, rhythm }, classes, window) {
  const span = window || `${2 ** (level - 1)} s${level < RELIABLE_LEVEL ? ", settling" : ""}`;
  return `${rhythm ? `${lookOf(label).name} ` : ""}${percent(fused[classes.indexOf(label)])} over ${span}`;
}
