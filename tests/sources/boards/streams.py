"""Byte streams of each board, and what a decoder makes of them."""

import numpy as np

from edge.sources.boards.registry import BOARDS
from edge.sources.simulator.firmware import FIRMWARE


def started(name):
    """A firmware and a decoder that have shaken hands."""
    firmware, decoder = FIRMWARE[name](), BOARDS[name]()
    reply = b"".join(firmware.answer(command.data) for command in decoder.probe)
    for command in decoder.greet(reply):
        firmware.answer(command.data)
    decoder.feed(firmware.banner)
    return firmware, decoder


def decode(decoder, pieces):
    """The values, with infinity in place of each lost one."""
    decoded = [np.empty(0)]
    for piece in pieces:
        values, losses, *_ = decoder.feed(piece)
        places = np.array([index for index, count in losses for _ in range(count)], int)
        decoded.append(np.insert(values, places, np.inf))
    return np.concatenate(decoded)


def frames(firmware, counts):
    return [firmware.encode(np.array([count], float)) for count in counts]
