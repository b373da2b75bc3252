# cython: boundscheck=False, wraparound=False, cdivision=True
"""Order statistics of a few numbers, many times sooner than NumPy gives them."""

import numpy as np


class SortedWindow:
    """The newest `count` numbers, at most `length`. `ascending` begins with them, by size."""

    def __init__(self, length: int) -> None:
        self._ring, self.ascending = np.zeros(length), np.zeros(length)
        self._oldest = self.count = 0

    def add(self, value: float) -> None:
        if self.count == len(self._ring):
            self.drop_oldest()
        self._ring[(self._oldest + self.count) % len(self._ring)] = value
        at = self.count
        while at and self.ascending[at - 1] > value:
            self.ascending[at] = self.ascending[at - 1]
            at -= 1
        self.ascending[at] = value
        self.count += 1

    def drop_oldest(self) -> None:
        oldest, carried = self._ring[self._oldest], self.ascending[self.count - 1]
        at = self.count = self.count - 1
        while at and carried > oldest:
            at -= 1
            carried, self.ascending[at] = self.ascending[at], carried
        self._oldest = (self._oldest + 1) % len(self._ring)

    def median(self) -> float:
        """The middle value, or the larger of the middle two."""
        return self.ascending[self.count // 2]
