"""Hearts that are drawn and not recorded: a patient simulator's, and the smoothest VT."""

import numpy as np

from edge.training.trunk.devices import drawn_qrs, drawn_wave, spike_train, train_of
from edge.training.trunk.labels import USUAL_BEAT, Rhythm
from edge.training.trunk.noise import tremor
from edge.training.trunk.strips import RATE, Strip, beats_at, uniform_strip
from edge.training.trunk.templates import Complex, Template

_CYCLE = 0.8  # seconds, at which a drawn person's waves have their usual lengths


def drawn_person(random: np.random.Generator) -> Template:
    """The QRS may be far narrower than real ones, and point away from tall P and T waves."""
    qrs = drawn_qrs(random.uniform(0.03, 0.11), random) * random.choice((1, 1, -1))
    p_wave = drawn_wave(random.uniform(0.07, 0.16), random) * random.uniform(0.06, 0.4)
    t_wave = drawn_wave(random.uniform(0.14, 0.3), random) * random.triangular(0.1, 0.25, 0.9)
    segment = np.zeros(round(random.uniform(0.04, 0.14) * RATE))
    samples = np.concatenate((qrs, segment, t_wave * random.choice((1, 1, 1, -1))))
    atrial = np.pad(p_wave, (0, max(round(random.uniform(0.13, 0.2) * RATE) - len(p_wave), 2)))
    conducted = Complex(samples, int(np.abs(qrs).argmax()), len(qrs))
    return Template(atrial, None, conducted, _CYCLE, 0.0)


def simulator_signal(seconds: int, random: np.random.Generator) -> Strip:
    """As in IEC 60601-2-27: triangles at any rate, with tall T waves or a pacemaker's spikes."""
    is_paced = random.random() < 0.25
    slowest, fastest = (45, 125) if is_paced else (24, 300)
    cycle, count = 60 / np.exp(random.uniform(*np.log((slowest, fastest)))), seconds * RATE
    times = np.arange(-random.uniform(1, 1 + cycle), seconds + 1, cycle)
    width = min(random.uniform(0.065, 0.2 if is_paced else 0.13), 0.55 * cycle)
    qrs = drawn_qrs(width, random)
    peak, has_p_waves = int(qrs.argmax()), cycle > 0.4 and random.random() < 0.2
    samples, scale = train_of(qrs, times.tolist(), count, peak), min(cycle / 0.75, 1) ** 0.7
    if cycle > 0.3 and random.random() < (0.7 if is_paced else 0.45):
        height = random.uniform(0.1, 0.5) if random.random() < 0.6 else random.uniform(0.5, 1.5)
        t_wave = drawn_wave(random.uniform(0.15, 0.24) * scale, random) * height
        starts = times + width / 2 + random.uniform(0.03, 0.13) * scale
        samples += random.choice((1, 1, 1, -1)) * train_of(t_wave, starts.tolist(), count)
    if has_p_waves:
        p_wave = drawn_wave(random.uniform(0.07, 0.11), random) * random.uniform(0.06, 0.25)
        samples += train_of(p_wave, (times - width / 2 - 0.16 * scale).tolist(), count)
    rhythm, label = Rhythm.SINUS if cycle > 0.42 else Rhythm.FAST_AND_NARROW, "N"
    if is_paced:
        spikes, rhythm, label = times - width / 2 - random.uniform(0, 0.05), Rhythm.PACED, "Q"
        samples += 10 ** random.uniform(-0.2, 1.5) * spike_train(spikes.tolist(), count, random)
    elif cycle < 0.42:
        label = USUAL_BEAT
    strip = uniform_strip(samples[None], rhythm, has_no_beats=True)
    return strip._replace(beats=beats_at(times[(times > 0) & (times < seconds)], label))


def beats_in_tremor(seconds: int, random: np.random.Generator) -> Strip:
    """A lead that shows only a sliver of each QRS on a steady tremor, much as paced VF looks."""
    cycle, count = 60 / random.uniform(45, 120), seconds * RATE
    times = np.cumsum(cycle * random.lognormal(0, random.uniform(0.015, 0.08), 80)) - cycle
    qrs = drawn_qrs(random.uniform(0.025, 0.07), random)
    samples = train_of(qrs, times.tolist(), count, int(qrs.argmax()))
    samples += random.uniform(0.08, 0.45) * tremor(count, RATE, random)
    strip = uniform_strip(samples[None], Rhythm.NOT_VENTRICULAR, has_no_beats=True)
    return strip._replace(beats=beats_at(times[(times > 0) & (times < seconds)], USUAL_BEAT))


def smooth_vt(seconds: int, random: np.random.Generator) -> Strip:
    """Nearly a sine. Its beats lie where its harmonics make it sharpest."""
    hz, t = random.uniform(100, 225) / 60, np.arange(seconds * RATE) / RATE
    sway = random.uniform(0, 0.012) * np.sin(t * random.uniform(0.5, 2) + random.uniform(0, 7))
    cycles = np.cumsum(hz * (1 + sway)) / RATE + random.random()
    second, turn = random.triangular(0.03, 0.12, 0.5), random.uniform(0, 2 * np.pi)
    sizes = (1, second, second * random.uniform(0, 0.6))
    samples = sum(x * np.cos(2 * np.pi * n * cycles + turn) for n, x in enumerate(sizes, 1))
    samples = samples * (1 + random.uniform(0, 0.1) * np.sin(t * random.uniform(1, 2.5)))
    strip = uniform_strip(samples[None], Rhythm.VT, has_no_beats=True)
    return strip._replace(beats=beats_at(t[1:][np.diff(cycles.astype(int)) > 0], "V"))
