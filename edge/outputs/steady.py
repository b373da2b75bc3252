"""A stream's rhythm without its flicker, for outputs that write only when something changes."""

from collections import Counter, deque
from typing import Callable, Deque, Optional, Tuple

from edge.analysis.rhythms import RHYTHMS
from edge.events import Decision

_KIND_SECONDS = 10
_NAME_SECONDS = 60  # within one kind: a sleeper's pulse may cross 60 a minute all night
_LOST_AT = 0.2  # a rhythm is over once it has no more than this share of those seconds


def _kind_of(rhythm: Optional[str]) -> Optional[str]:
    return RHYTHMS[rhythm].kind if rhythm in RHYTHMS else rhythm


class SteadyRhythm:
    """`rhythm` has prevailed from the time `since`. It changes once in 10 s at most."""

    def __init__(self) -> None:
        self.rhythm: Optional[str] = None
        self.since = 0.0
        self._recent: Deque[Tuple[float, Optional[str]]] = deque(maxlen=_NAME_SECONDS)

    def follow(self, decision: Decision) -> bool:
        """Take the next decision, and say whether its rhythm has now become the steady one."""
        self._recent.append((decision.t, decision.rhythm))
        return decision.rhythm != self.rhythm and (
            self._gives_way(_KIND_SECONDS, _kind_of) or self._gives_way(_NAME_SECONDS, lambda x: x)
        )

    def _gives_way(self, seconds: int, group_of: Callable[[Optional[str]], Optional[str]]) -> bool:
        last = list(self._recent)[-seconds:]
        old, newest = group_of(self.rhythm), last[-1][1]
        rivals = Counter(rhythm for _, rhythm in last if group_of(rhythm) != old)
        if len(last) < seconds or seconds - sum(rivals.values()) > _LOST_AT * seconds:
            return False
        if rivals[newest] < max(rivals.values()):
            return False
        self.rhythm = newest
        self.since = next(t for t, rhythm in last if rhythm == newest) - 1
        self._recent.clear()
        return True
