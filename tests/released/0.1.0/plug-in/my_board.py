import struct

from edge.sources.boards.frames import Frame, FrameDecoder


class MyBoard(FrameDecoder):
    bauds = (115200,)
    rates = (500,)  # leave it out to have the rate measured
    rails = (-32768, 32767)
    millivolts_per_count = 0.001
    senses_contact = False  # True if `parse` gives NaN while an electrode is off

    sync = b"\xb5"
    frame_bytes = 5
    frames_to_lock = 2  # an 8-bit sum lets one random frame in 256 pass

    def parse(self, frame):
        counter, count, checksum = struct.unpack("<xBhB", frame)
        if sum(frame[:4]) % 256 != checksum:
            return None
        return Frame([count], counter)
