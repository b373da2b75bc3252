"""What a trunk that delineates beats and waves gives each second, after its features.

The values are logits for the second that ended LAG_CELLS cells before the newest sample.
"""

BEAT_CLASSES = ("N", "S", "V", "F", "Q")
WAVES = ("P", "QRS", "T")

BEAT_RATE = 32  # instants a second that say how near a beat is
CELL_RATE = 8  # cells a second that say what kind of beat is near
WAVE_RATE = 128  # instants a second that say which waves are under way
LAG_CELLS = 7

# First (BEAT_CHANNELS, CELL_RATE) values. The channels are a cell's instants, each class, and
# bundle branch block. Then (waves, WAVE_RATE / BEAT_RATE, BEAT_RATE) values.
INSTANTS_PER_CELL = BEAT_RATE // CELL_RATE
BEAT_CHANNELS = INSTANTS_PER_CELL + len(BEAT_CLASSES) + 1
BEAT_LOGITS = BEAT_CHANNELS * CELL_RATE
DELINEATION_SIZE = BEAT_LOGITS + len(WAVES) * WAVE_RATE
