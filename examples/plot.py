"""Plot the last ten seconds of samples, with the beats and the newest decision.

python examples/plot.py /dev/ttyACM0 [SECONDS [PICTURE.png]]
"""

import sys
from collections import deque

import matplotlib.pyplot as plt
import numpy as np

import edge

SHOWN = 10  # seconds

seconds = float(sys.argv[2]) if len(sys.argv) > 2 else None
figure, axes = plt.subplots(figsize=(10, 3))
times, values, beats = np.empty(0), np.empty(0), deque(maxlen=5 * SHOWN)

with edge.Monitor(sys.argv[1], seconds=seconds) as monitor:
    for event in monitor:
        if event.type == "samples":
            kept = -round(SHOWN * event.rate)
            times = np.r_[times, event.t + np.arange(len(event.values)) / event.rate][kept:]
            values = np.r_[values, event.values[:, 0]][kept:]
        elif event.type == "decision":
            beats.extend(zip(event.beats, event.beat_labels))
            axes.clear()
            axes.plot(times, values, linewidth=0.8)
            for t, label in beats:
                axes.text(t, 0.93, label, transform=axes.get_xaxis_transform(), clip_on=True)
            pulse = f", {event.heart_rate:.0f} a minute" if event.heart_rate else ""
            axes.set_title(f"{event.rhythm or event.reason or event.label}{pulse}")
            axes.set(xlabel="seconds", xlim=(event.t - SHOWN, event.t))
            plt.pause(0.001)  # however long the drawing takes, the monitor goes on
            if not plt.fignum_exists(figure.number):
                break

if len(sys.argv) > 3:
    figure.savefig(sys.argv[3], bbox_inches="tight")
