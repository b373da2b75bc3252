// Alarm tones: the more urgent, the higher, the more and the sooner again.

import { clock, setText } from "./look.js";

const BURSTS = {
  high: { hz: 880, starts: [0, 0.2, 0.4, 0.8, 1], every: 3 },
  medium: { hz: 660, starts: [0, 0.3, 0.6], every: 8 },
  low: { hz: 440, starts: [0, 0.35], every: 15 },
  ended: { hz: 440, starts: [0], every: Infinity },
};
const [PULSE, PAUSE] = [0.15, 120]; // seconds

export class Sound {
  constructor(button, pauseButton) {
    Object.assign(this, { button, pauseButton, causes: [], now: 0, pausedUntil: 0 });
    this.muted = false;
    this.last = { cause: null, time: 0 };
    this.context = new AudioContext();
    this.volume = new GainNode(this.context);
    this.volume.connect(this.context.destination);
    this.context.onstatechange = () => this.label();
    // A browser keeps a page silent until it is touched.
    document.addEventListener("click", (event) => {
      if (event.target === button && (this.muted || !this.blocked)) this.muted = !this.muted;
      if (event.target === pauseButton) this.pausedUntil = this.paused ? 0 : this.now + PAUSE;
      this.context.resume();
      this.label();
    });
    this.label();
  }

  get blocked() {
    return this.context.state !== "running";
  }

  get paused() {
    return this.now < this.pausedUntil;
  }

  /** Take the causes for sound that there are now. A new one ends the pause. */
  follow(causes, now) {
    if (!causes.length || causes.some((cause) => !this.causes.includes(cause))) this.pausedUntil = 0;
    Object.assign(this, { causes, now });
    this.label();
  }

  label() {
    this.volume.gain.value = this.muted || this.paused ? 0 : 1;
    this.pauseButton.hidden = !this.causes.length || this.muted || this.blocked;
    setText(this.pauseButton, this.paused ? `Paused ${clock(this.pausedUntil - this.now)}` : "Pause 2 min");
    this.pauseButton.classList.toggle("silent", this.paused);
    const silent = this.muted ? "Muted" : this.blocked && "Turn sound on";
    setText(this.button, silent || "Mute");
    this.button.classList.toggle("silent", Boolean(silent));
  }

  /** Sound `priority` if it is due, or at once if its `cause` is new. Null is silence. */
  keepUp(priority, cause, now) {
    if (!priority || this.muted || this.paused || this.blocked) {
      this.last.cause = null;
      return;
    }
    const { hz, starts, every } = BURSTS[priority];
    if (cause === this.last.cause && now - this.last.time < every) return;
    this.last = { cause, time: now };
    for (const start of starts) this.pulse(hz, this.context.currentTime + start);
  }

  pulse(hz, start) {
    const tone = new OscillatorNode(this.context, { type: "triangle", frequency: hz });
    const envelope = new GainNode(this.context, { gain: 0 });
    envelope.gain.setTargetAtTime(0.5, start, 0.005);
    envelope.gain.setTargetAtTime(0, start + PULSE - 0.04, 0.008);
    tone.connect(envelope).connect(this.volume);
    tone.start(start);
    tone.stop(start + PULSE);
  }
}
