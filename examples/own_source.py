"""Monitor a source of your own: anything that yields arrays of samples.

python examples/own_source.py /dev/ttyACM0

This one reads a number a line with pyserial. For Bluetooth, LSL or SPI, change `samples` alone.
"""

import sys

import serial

import edge

RATE = 250  # Hz


def samples(name):
    """Yield a tenth of a second at a time. If it stalls, the monitor gives a gap and an alarm."""
    with serial.Serial(name, 115200) as port:
        port.readline()  # it may have been cut
        while True:
            lines = [port.readline().strip() for _ in range(RATE // 10)]
            yield [float(line) if line.isdigit() else float("nan") for line in lines]


with edge.Monitor(samples(sys.argv[1]), rate=RATE) as monitor:
    for event in monitor:
        if event.type == "decision":
            print(event.t, event.rhythm, event.heart_rate, flush=True)
        elif event.type in ("alarm", "gap"):
            print(event.t, event.message, flush=True)
