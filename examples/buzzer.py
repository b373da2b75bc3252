"""Sound a buzzer on pin 7 of a Jetson's header while an urgent alarm is on.

python examples/buzzer.py /dev/ttyACM0
"""

import sys

import Jetson.GPIO as GPIO

import edge

PIN = 7  # through a transistor: a header pin gives too little current for a buzzer
URGENT = {"vf", "asystole", "vt", "no-signal"}  # a loose lead would hide the others

GPIO.setmode(GPIO.BOARD)
GPIO.setup(PIN, GPIO.OUT, initial=GPIO.LOW)
ringing = set()
try:
    with edge.Monitor(sys.argv[1]) as monitor:
        for event in monitor:
            if event.type == "alarm" and event.name in URGENT:
                (ringing.add if event.active else ringing.discard)(event.name)
                GPIO.output(PIN, GPIO.HIGH if ringing else GPIO.LOW)
except KeyboardInterrupt:
    pass
finally:
    GPIO.output(PIN, GPIO.LOW)
    GPIO.cleanup()
