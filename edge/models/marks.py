"""What a trunk that marks beats and waves gives each second, after its features.

The marks are logits, and tell of the second that ended LAG_CELLS cells before the newest sample.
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
BEAT_MARKS = BEAT_CHANNELS * CELL_RATE
MARKS_SIZE = BEAT_MARKS + len(WAVES) * WAVE_RATE
