"""Find binary frames in a stream that may be cut, damaged or joined at any byte."""

from abc import abstractmethod
from typing import List, NamedTuple, Optional, Sequence, Tuple

import numpy as np

from edge.sources.boards.base import Decoder, Readings

_LONGEST_FRAME = 256


class Frame(NamedTuple):
    """A good frame's samples of the chosen channel, perhaps none. NaN is lead-off."""

    values: Sequence[float]
    counter: Optional[int] = None
    row: Sequence[float] = ()  # the counts of all channels, if the frame has one sample of several


class FrameDecoder(Decoder):
    """A subclass checks and unpacks one frame. This class locks on, and counts what is lost.

    After any fault it slides on by one byte. It trusts frames again once `frames_to_lock` follow
    each other with consecutive counters, and those frames are kept too.
    """

    sync = b""
    frame_bytes: int
    counter_period = 256
    frames_to_lock = 1

    def __init__(self, channel: Optional[int] = None) -> None:
        super().__init__(channel)
        self._buffer = b""
        self._start = 0  # of the frames on trial
        self._end = 0  # of those frames, where the next one should begin
        self._on_trial: List[Frame] = []
        self._locked = False
        self._counter: Optional[int] = None  # the newest, on trial or not
        self._trusted_counter: Optional[int] = None
        self._skipped = 0  # bytes since the last good frame
        self._bytes_per_sample = 0.0  # zero until the first sample: what comes before is no loss
        self._values: List[float] = []
        self._rows: List[Sequence[float]] = []
        self._losses: List[Tuple[int, int]] = []

    def size(self, head: bytes) -> int:
        """The length of the frame that `head` begins, or 0 for none.

        If `head` is too short to tell, return any length beyond it.
        """
        return self.frame_bytes

    @abstractmethod
    def parse(self, frame: bytes) -> Optional[Frame]:
        """Unpack bytes that begin with `sync`, or return None if they are no good frame."""

    def feed(self, data: bytes) -> Readings:
        """Decode the frames that `data` completes."""
        self._buffer = self._buffer[self._start :] + data
        self._start, self._end = 0, self._end - self._start
        self._values, self._rows, self._losses = [], [], []
        while True:
            head = self._buffer[self._end : self._end + _LONGEST_FRAME]
            if len(head) < max(len(self.sync), 1):
                break
            size = self.size(head) if head.startswith(self.sync) else 0
            if size > len(head):
                if len(head) < _LONGEST_FRAME:
                    break
                size = 0
            frame = self.parse(head[:size]) if size else None
            if frame is None or not self._take(frame, size):
                self._slide()
        return Readings(np.array(self._values, float), self._losses, rows=self._rows)

    def _take(self, frame: Frame, size: int) -> bool:
        if frame.counter is not None:
            if self._counter is not None and self._missed(self._counter, frame.counter):
                if self._on_trial:
                    return False
                self._unlock()  # frames are missing, or this counter is damaged: the next will tell
            self._counter = frame.counter
        self._on_trial.append(frame)
        self._end += size
        if self._locked or len(self._on_trial) >= self.frames_to_lock:
            self._trust(size)
        return True

    def _trust(self, last_size: int) -> None:
        self._locked = True
        for frame in self._on_trial:
            if not frame.values:
                continue
            lost = self._lost_before(frame) if self._bytes_per_sample else 0
            if lost:
                self._losses.append((len(self._values), lost))
            self._values += frame.values
            self._rows += [frame.row] * len(frame.values)
            self._trusted_counter, self._skipped = frame.counter, 0
            self._bytes_per_sample = last_size / len(frame.values)
        self.accepted += self._end - self._start
        self._on_trial, self._start = [], self._end

    def _lost_before(self, frame: Frame) -> int:
        by_bytes = self._skipped / self._bytes_per_sample
        if frame.counter is None or self._trusted_counter is None:
            return round(by_bytes)
        missed = self._missed(self._trusted_counter, frame.counter)
        # A counter cannot show its own full turns, but the bytes skipped may.
        turns = max(round((by_bytes / len(frame.values) - missed) / self.counter_period), 0)
        return (missed + turns * self.counter_period) * len(frame.values)

    def _missed(self, before: int, after: int) -> int:
        return (after - before - 1) % self.counter_period

    def _unlock(self) -> None:
        self.damaged += self._locked and self._bytes_per_sample > 0
        self._locked, self._counter = False, None

    def _slide(self) -> None:
        self._unlock()
        found = self._buffer.find(self.sync[:1], self._start + 1)
        start = len(self._buffer) if found < 0 else found
        self._skipped += start - self._start
        self._on_trial, self._start, self._end = [], start, start
