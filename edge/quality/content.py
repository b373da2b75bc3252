"""What one second looks like, taken alone. Every test is a ratio, so none needs a unit."""

from edge.dsp.plain_loops import Survey, Texture
from edge.events import DRIFT, HUM, NOISE
from edge.heart.scan import BEATS, UNCLEAR, WAVES

# The hum's amplitude over the QRS envelope's peak, which is about a quarter of a beat's height.
MOST_HUM = 7.0
OFTEN_PINNED = 0.35  # of a second. The clipped tips of beats stay below it.
_SQUARE = 0.95  # and the flanks of even one beat keep it below this

# Crests: the QRS envelope's peak over its mean. Steady noise stays below 3.
_LONE_CREST, _CLEAR_CREST, _DENSE_CREST = 4.5, 3.3, 2.3
# The wave band's share of the power.
_PURE_WAVES, _MOSTLY_WAVES, _DENSE_WAVES, _SOME_WAVES, _FEW_WAVES = 0.65, 0.45, 0.33, 0.25, 0.12
# The edge band's share of the power without drift. White noise has 0.44, and a random walk 0.05.
_HISS, _NARROW_BEATS, _CLIPPED_WAVES, _SMOOTH_WAVES = 0.33, 0.22, 0.12, 0.025
_STEPS = 0.06
_DENSE_HEIGHT = 0.55  # the envelope's peak over the signal's root mean square
_QUICK_WAVES = 0.025  # the QRS band's power over the wave band's, as from 3 Hz up
_FREE_OF_HISS = 0.3  # the edge band's power over the QRS band's


def look_of(survey: Survey, texture: Texture, tallest: float) -> str:
    """BEATS, WAVES, UNCLEAR or a fault. `tallest` is the QRS envelope's highest peak."""
    power, fast_power, wave_power, edge_power, envelope = texture
    if survey.hum > MOST_HUM * tallest:
        return HUM
    if not (fast_power > 0 and power > 0 and envelope > 0):
        return DRIFT
    crest, waves, edges = tallest / envelope, wave_power / power, edge_power / fast_power
    if edges < _HISS and (
        (crest > _LONE_CREST and waves > _FEW_WAVES)
        or (crest > _CLEAR_CREST and waves > _SOME_WAVES)
    ):
        return BEATS
    if survey.pinned > OFTEN_PINNED:
        is_waves = edges < _CLIPPED_WAVES and waves > _MOSTLY_WAVES
    elif edges < _SMOOTH_WAVES:
        is_waves = waves > _MOSTLY_WAVES or _rides_on_drift(texture)
    else:
        is_waves = edges < _CLIPPED_WAVES and waves > _PURE_WAVES
    if is_waves and crest > 1:  # else it is only a filter that rings on after a step
        return WAVES
    is_dense = crest > _DENSE_CREST and tallest**2 > _DENSE_HEIGHT**2 * power
    if is_dense and waves > _DENSE_WAVES and edges < _NARROW_BEATS:
        return BEATS
    if crest > _CLEAR_CREST or (waves > _SOME_WAVES and edges < _HISS):
        return UNCLEAR
    return NOISE if fast_power > power / 2 else DRIFT


def is_spiky(survey: Survey, texture: Texture) -> bool:
    """Whether what stands out is narrow and comes back, as a beat does and a step does not."""
    power, fast_power, wave_power, edge_power, _ = texture
    has_slopes = survey.pinned < _SQUARE
    return has_slopes and wave_power > _DENSE_WAVES * power and edge_power > _STEPS * fast_power


def _rides_on_drift(texture: Texture) -> bool:
    """Whether the QRS band holds more than drift leaks into it, and that is not hiss."""
    qrs_power = texture.envelope**2
    return (
        qrs_power > _QUICK_WAVES * texture.wave_power
        and texture.edge_power < _FREE_OF_HISS * qrs_power
    )
