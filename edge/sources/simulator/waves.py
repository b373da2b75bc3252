"""The shapes that activations leave in a leftward lead, such as I or II, in millivolts."""

from typing import Dict, List, NamedTuple, Tuple

import numpy as np

from edge.sources.simulator.conduction import Chance


class Bump(NamedTuple):
    """A Gaussian. `centre` counts from the onset of its activation."""

    centre: float
    width: float
    height: float


class Shapes:
    """One person's P, QRS and T waves."""

    def __init__(self, chance: Chance) -> None:
        trait = chance.trait
        p, r, s, t = trait(0.07, 0.17), trait(0.7, 1.3), trait(0.05, 0.35), trait(0.15, 0.4)
        narrow, wide = trait(0.85, 1.15), trait(0.9, 1.15)
        focus = trait(0.9, 1.7) * (1 if trait(0, 1) <= 0.5 else -1)
        flutter = trait(0.1, 0.2)
        self._qtc = trait(0.36, 0.42)
        q_wave = (0.014, 0.007, -trait(0.02, 0.14))
        # For each path: the depolarisation, its stretch in time, and the height of its T wave.
        self._paths: Dict[str, Tuple[List[Tuple[float, float, float]], float, float]] = {
            "sinus node": ([(0.05, trait(0.017, 0.023), p)], 1, 0),
            "atrial focus": ([(0.04, 0.015, -p), (0.07, 0.014, p * trait(0, 0.8))], 1, 0),
            "retrograde": ([(0.04, 0.015, -0.7 * p)], 1, 0),
            "flutter circuit": (
                [
                    (0.06, 0.035, -0.6 * flutter),
                    (0.11, 0.022, -flutter),
                    (0.17, 0.025, 0.6 * flutter),
                ],
                1,
                0,
            ),
            "normal": ([q_wave, (0.04, 0.01, r), (0.066, 0.009, -s)], narrow, t),
            "right bundle blocked": (
                [q_wave, (0.04, 0.01, 0.85 * r), (0.095, 0.021, -trait(0.25, 0.5))],
                wide,
                t,
            ),
            "left bundle blocked": ([(0.045, 0.017, 0.8 * r), (0.098, 0.02, 0.9 * r)], wide, -t),
            "ventricular focus": (
                [(0.065, 0.026, focus), (0.125, 0.022, -focus * trait(0.05, 0.3))],
                trait(0.9, 1.15),
                -0.33 * focus,
            ),
        }

    def is_beat(self, path: str) -> bool:
        """Whether the path is through the ventricles."""
        return self._paths[path][2] != 0

    def bumps(self, path: str, cycle: float) -> List[Bump]:
        """One activation's waves. `cycle`, the recent interval between beats, sets the QT time."""
        depolarisation, stretch, t_height = self._paths[path]
        bumps = [Bump(at * stretch, width * stretch, mv) for at, width, mv in depolarisation]
        if t_height:
            # Fridericia's rule. A T wave rises more slowly than it falls.
            qt = self._qtc * min(cycle, 1.5) ** (1 / 3) + (0 if path == "normal" else 0.03)
            bumps += [
                Bump(0.7 * qt, 0.13 * qt, 0.5 * t_height),
                Bump(0.8 * qt, 0.08 * qt, 0.6 * t_height),
            ]
        return bumps


def fibrillation(t: np.ndarray, hz: float, height: float, chance: Chance) -> np.ndarray:
    """A wave whose rate and size wander from one cycle to the next."""
    knots = np.arange(t[0], t[-1] + 0.5, 0.25)
    cycles = np.cumsum(chance.random.normal(hz, 0.17 * hz, len(knots))) * 0.25
    phase = 2 * np.pi * np.interp(t, knots, cycles)
    size = np.interp(t, knots, chance.random.uniform(0.4, 1.4, len(knots)))
    return height * size * (np.sin(phase) + 0.25 * np.sin(2 * phase)) / 1.1
