"""Count a stream's episodes by name, and keep them if they are wanted."""

from dataclasses import replace
from typing import Dict, List, Optional, Tuple

from edge.analysis.rhythms import RUNS, UNREADABLE
from edge.events import Episode, EpisodeTotal

_SAME_SPELL = 30  # seconds of noise or pause, through which a rhythm is taken to have gone on


class EpisodeLog:
    """Its memory is constant, unless it `keeps` the episodes."""

    def __init__(self) -> None:
        self.totals: Dict[str, EpisodeTotal] = {}
        self.keeps = False
        self._kept: List[Episode] = []
        self._spell: Optional[Episode] = None  # of the last rhythm, less what interrupted it
        self._spell_end = 0.0

    def add(self, name: str, start: float, end: float, rate: Optional[float], beats: int) -> None:
        """Take a pattern of beats."""
        episode = Episode(name, start, end, rate, beats)
        self._count(episode, episode)

    def add_rhythm(
        self, name: str, start: float, end: float, rate: Optional[float], beats: int
    ) -> None:
        """Take each rhythm in turn, and each unreadable time."""
        episode = spell = Episode(name, float(start), float(end), rate, beats)
        last = self._spell
        if last is not None and last.name == name and start - self._spell_end <= _SAME_SPELL:
            own = last if last.seconds > episode.seconds else episode
            spell = replace(own, start=last.start, end=last.end + episode.seconds)
            spell = replace(spell, beats=last.beats + beats)
        if name != UNREADABLE:
            self._spell, self._spell_end = spell, end
        self._count(episode, spell)

    def episodes(self) -> Tuple[Episode, ...]:
        """Those that were kept, by their start."""
        return tuple(sorted(self._kept, key=lambda episode: episode.start))

    def take(self) -> List[Episode]:
        """Hand over those that were kept, and keep them no longer."""
        kept, self._kept = self._kept, []
        return kept

    def _count(self, episode: Episode, spell: Episode) -> None:
        if self.keeps:
            self._kept.append(episode)
        total = self.totals.get(episode.name)
        if total is None:
            total = self.totals[episode.name] = EpisodeTotal(spell, episode)
        total.count += spell is episode
        total.seconds += episode.seconds
        if episode.heart_rate is not None:
            total.timed += episode.seconds
            total.cycles += episode.seconds * episode.heart_rate / 60
        if _size(spell) > _size(total.longest):
            total.longest = spell
        if (episode.heart_rate or 0) > (total.fastest.heart_rate or 0):
            total.fastest = episode


def _size(episode: Episode) -> Tuple[int, float]:
    return episode.beats if episode.name in RUNS else 0, episode.seconds
