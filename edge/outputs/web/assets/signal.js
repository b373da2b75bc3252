// The last seconds of a stream, without their baseline, and the gain that fits them.

const KEPT_SECONDS = 12;
const BASELINE_HZ = 0.3;
const LONGEST_HOLE = 0.05; // seconds: after a longer one the baseline starts afresh
const STANDARD_GAINS = [40, 20, 10, 5, 2.5, 1.25]; // small squares per millivolt
const FEWEST_COUNTS = 40; // that may fill the screen: fewer are the converter's own noise

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

export class Signal {
  /** `millivolts` is the size of the samples' unit and `step` the converter's, or null. */
  constructor(rate, millivolts, step) {
    this.rate = rate;
    this.calibrated = millivolts !== null;
    this.factor = millivolts || 1;
    this.leastSpan = this.calibrated ? 0.5 : FEWEST_COUNTS * (step || 0);
    this.points = new Float64Array(Math.ceil(KEPT_SECONDS * rate)).fill(NaN);
    this.count = 0;
    this.baseline = NaN;
    this.missing = 0;
    this.gain = null; // small squares per unit
    this.middle = 0;
    this.beats = []; // each is [time, label]
    this.waves = []; // each is [name, start, end]
    this.beatHeight = 0; // when there last were beats, in the samples' unit
  }

  at(index) {
    const kept = index >= 0 && index < this.count && index >= this.count - this.points.length;
    return kept ? this.points[index % this.points.length] : NaN;
  }

  /** `values` end at point number `count`. */
  add(values, count) {
    if (count - values.length !== this.count) {
      this.points.fill(NaN);
      this.baseline = NaN;
      this.count = count - values.length;
    }
    const pull = (2 * Math.PI * BASELINE_HZ) / this.rate;
    for (const value of values) {
      let point = NaN;
      if (Number.isFinite(value)) {
        if (!Number.isFinite(this.baseline)) this.baseline = value;
        this.baseline += pull * (value - this.baseline);
        point = (value - this.baseline) * this.factor;
        this.missing = 0;
      } else if (++this.missing > LONGEST_HOLE * this.rate) {
        this.baseline = NaN;
      }
      this.points[this.count++ % this.points.length] = point;
    }
  }

  addMarks(beats, waves) {
    const oldest = this.count / this.rate - KEPT_SECONDS;
    this.beats = [...this.beats, ...beats].filter(([t]) => t > oldest);
    this.waves = [...this.waves, ...waves].filter(([, start]) => start > oldest);
  }

  /** Fit a height of `squares`. The gain rises only while `beating`: a flat line must look flat. */
  fit(squares, beating) {
    const { low, high } = this.typicalRange();
    const span = Math.max(high - low, this.leastSpan, beating ? 0 : this.beatHeight * this.factor);
    if (!(span > 0 && span < Infinity)) return;
    if (this.gain === null && this.calibrated) this.gain = 10;
    const filled = (span * this.gain) / squares;
    if (this.gain === null || filled > 0.9 || (beating && filled < 0.3)) {
      const ideal = (0.62 * squares) / span;
      this.gain = this.calibrated ? STANDARD_GAINS.find((gain) => gain <= ideal) || ideal : ideal;
    }
    const middle = (low + high) / 2;
    if (Math.abs(middle - this.middle) * this.gain > 0.12 * squares) this.middle = middle;
  }

  /** The medians of each two seconds' extremes, which one artefact cannot move. */
  typicalRange() {
    const [lows, highs, length] = [[], [], Math.round(2 * this.rate)];
    for (let end = this.count; end > this.count - 5 * length; end -= length) {
      let [low, high] = [Infinity, -Infinity];
      for (let index = end - length; index < end; index++) {
        const point = this.at(index);
        if (point < low) low = point;
        if (point > high) high = point;
      }
      if (low <= high) {
        lows.push(low);
        highs.push(high);
      }
    }
    return { low: median(lows), high: median(highs) };
  }
}
