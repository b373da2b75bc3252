"""A board on a serial port, through silences and pulled cables."""

import math
import time
from collections import deque
from contextlib import suppress
from datetime import datetime, timezone
from typing import Deque, Iterator, List, Optional, Sequence, Tuple

import numpy as np

from edge.errors import STANDARD_INPUT, EdgeError, Stopped, source_title
from edge.events import GAP, LEAD_OFF, Channel, Gap, Samples, SourceEvent, Status
from edge.sources.base import Source
from edge.sources.boards.base import Readings
from edge.sources.boards.text import TextDecoder
from edge.sources.boards.text_lines import OTHER_QUANTITY, quantity
from edge.sources.lead_names import is_ecg
from edge.sources.leads import LIVELY, MOST_LEADS, NO_SIGNAL, Inventory, Signal, with_further_leads
from edge.sources.port.columns import ColumnChooser
from edge.sources.port.link import Link, LinkLost
from edge.sources.port.rate import SILENCE, RateTracker
from edge.sources.port.search import LONGEST_START, TICK, PortOptions, Search
from edge.sources.port.timing import LeadOffTimer

# All in seconds.
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 2.0
_LOSS_WORTH_A_GAP = 0.05  # shorter ones are bridged, and only counted
_DAMAGE_REPORTS = 10.0
_LONGEST_LEAD_OFF_DELAY = 6.0  # between a sketch's warnings, beyond which it has gone silent
_LONGEST_HOLD = 6.0  # of samples that wait for their rate to be measured
_TO_JUDGE_NAMED, _TO_JUDGE_SHAPE = 1.0, 4.0  # of the channels beside the first lead
_CATCHING_UP = 3.0  # after a silence, in which a sender may pour out what it held back

_NO_WIRE = 10**9  # as a baud rate, which no sketch fills
_CLOCK_IS_SET = 1_700_000_000  # a board with no clock battery boots into the past
_DEFAULTS = PortOptions()


class PortSource(Source):
    """Waits for the board on `link`, starts it if need be, and settles its rate.

    `speed` says how many times faster than life the signal is known to be played.
    """

    live = True

    def __init__(self, link: Link, options: PortOptions = _DEFAULTS, speed: float = 1.0) -> None:
        self.name, title = link.name, source_title(link.name)
        self._link = link
        self._options = options
        self._count = self._lost = self._damaged_before = 0
        self._damage_reported = self._faults_reported = 0
        self._is_silent = self._has_reported_phrase = False
        self._statuses: List[Status] = []
        self._chooser = ColumnChooser(title)
        self._last_error = ""
        self._resumed, self._since_resumed, self._late = -math.inf, 0, 0
        self._backlog: Deque[Tuple[float, Readings]] = deque()

        search = Search(link, options)
        now = search.run()
        self._decoder, self._greeting = search.found.decoder, search.greeting
        self._baud_matters = link.has_baud and (not link.is_virtual or len(search.tried) > 1)
        self.board = self._decoder.name
        self.unit = "mV" if self._decoder.millivolts_per_count else None
        self._delivered_until = search.found.backlog[0][0]  # by samples, or by NaN in their place
        self.utc = utc_at(self._delivered_until)
        baud = link.baud if link.has_baud or options.baud else _NO_WIRE
        self._tracker = RateTracker(title, baud, options.rate, self._decoder.rates, speed)
        # The channels of the leads after the first. Until they are chosen, those that may be.
        named = [at for at, name in enumerate(self._decoder.channel_names) if is_ecg(name)]
        self._further = [number - 1 for number in options.channels] or named
        self._queue(*search.found.backlog)
        self._now = self._bytes_heard = now
        self.rate = self._settle_rate()
        self._lead_off = LeadOffTimer(self.rate)
        while not self._column_is_chosen():  # the rails are those of that column
            self._listen()
        self._choose_leads()

    def events(self) -> Iterator[SourceEvent]:
        """Yield the signal until a stop. Silences and outages pass as NaN, so time moves on."""
        if self._options.board is None:
            speed = f" at {self._link.baud} baud" if self._baud_matters else ""
            yield Status(0.0, "board", f"Found the {self.board} board{speed}.", warning=False)
        with suppress(Stopped):
            while True:
                try:
                    yield from self._stream()
                except LinkLost as loss:
                    if self.name == STANDARD_INPUT:
                        yield Gap(self._t, "The input has ended.")
                        return
                    if not self._link.can_return:
                        raise
                    yield from self._reconnect(loss)

    def final_statuses(self) -> Iterator[Status]:
        """Yield the count of damage, if it has grown since it was last reported."""
        damaged = self._damaged_before + self._decoder.damaged
        if damaged + self._lost > self._damage_reported:
            self._damage_reported = damaged + self._lost
            message = self._decoder.damage_message.format(damaged=damaged, lost=self._lost)
            yield Status(self._t, "garbage", message)

    def close(self) -> None:
        """Stop the board, and release the port."""
        self._link.close()

    @property
    def _t(self) -> float:
        return self._count / self.rate

    def _choose_leads(self) -> None:
        decoder, options = self._decoder, self._options
        names = decoder.channel_names or [""] * decoder.channels
        counter = "i" if "ii" not in names else None  # a loop's, and no lead I
        kinds = (
            NO_SIGNAL if x == counter or quantity(x) == OTHER_QUANTITY else LIVELY for x in names
        )
        signals = [Signal(name, kind=kind) for name, kind in zip(names, kinds)]
        inventory = Inventory(self.name, signals, self._first_samples)
        named = list(dict.fromkeys(number - 1 for number in options.channels))
        most = options.most and (len(named) or options.most)
        leads = with_further_leads(inventory, named or [decoder.channel], most)
        self._further, self.leads_read = leads[1:], len(named or leads[:MOST_LEADS])
        self.in_users_order = len(named)
        if self.leads_read > 1:  # the choice of one column is no longer all that is read
            self._statuses = [x for x in self._statuses if x.code != "lead" or x.warning]
        decoder, step, rails = self._decoder, None, None
        if decoder.rails is not None:
            low, high = sorted(self._in_unit(np.array(decoder.rails, float)).tolist())
            step, rails = decoder.millivolts_per_count or 1.0, (low, high)
        labels = inventory.labels(leads)
        self.channels = tuple(
            Channel(label, self.unit, step, rails, decoder.senses_contact) for label in labels
        )

    def _first_samples(self, channels: Sequence[int]) -> List[Tuple[np.ndarray, float]]:
        """Listen until these channels can be judged. Those that rest need no long look."""
        names, began = self._decoder.channel_names, self._backlog[0][0]
        are_named = bool(names) and all(is_ecg(names[each]) for each in channels)
        while True:
            table = np.concatenate([_columns(readings, channels) for _, readings in self._backlog])
            changes = np.nan_to_num(np.diff(table[:, 1:], axis=0)).any()
            seconds = _TO_JUDGE_SHAPE if changes and not are_named else _TO_JUDGE_NAMED
            if len(table) >= seconds * self.rate or self._now - began > seconds + SILENCE:
                return [(column, self.rate) for column in table.T]
            until = self._now + _TO_JUDGE_NAMED / 4
            while self._now < until:
                self._listen()

    def _settle_rate(self) -> float:
        while True:
            # Opening the port restarts an ESP32, so its old samples may be followed by a banner.
            is_starting = self._bytes_heard > self._tracker.heard
            rate = self._tracker.settle(self._now, LONGEST_START if is_starting else None)
            if rate is not None:
                return rate
            self._listen()

    def _stream(self) -> Iterator[SourceEvent]:
        next_check = next_report = -math.inf
        while True:
            is_ready = self._rate_is_known() and self._column_is_chosen()
            if self._now >= next_check:
                next_check = self._now + 1
                yield from self._tracker.check(self._t)
                yield from self._report_phrase()
            while self._statuses:
                yield self._statuses.pop(0)
            while is_ready and self._backlog:
                yield from self._deliver(*self._backlog.popleft())
            faults = self._decoder.damaged - self._decoder.routine + self._lost
            if self._now >= next_report and faults + self._damaged_before > self._faults_reported:
                next_report = self._now + _DAMAGE_REPORTS
                self._faults_reported = faults + self._damaged_before
                yield from self.final_statuses()
            if not self._backlog:
                yield from self._while_nothing_comes()
            self._listen()

    def _while_nothing_comes(self) -> Iterator[SourceEvent]:
        quiet_for = self._now - self._tracker.heard
        if self._lead_off.is_off and quiet_for < _LONGEST_LEAD_OFF_DELAY:
            missing = self._lead_off.push(self._missing(0), self._now - self._delivered_until)
            self._delivered_until = self._now
            yield from self._samples(missing, LEAD_OFF)
        elif quiet_for > SILENCE:
            yield from self._pass_time(self._now)
            if self._decoder.probe:  # it may have restarted, and be waiting to be asked
                yield from self._find_again()

    def _rate_is_known(self) -> bool:
        """Whether the backlog can be timed. Samples that cannot be for long become lead-off."""
        if self._tracker.can_time_samples():
            return True
        held = [time for time, readings in self._backlog if not self._is_off(readings).all()]
        if held and self._now - held[0] < _LONGEST_HOLD:
            return False
        self._backlog = deque(
            (time, readings._replace(values=readings.values * np.nan, rows=()))
            for time, readings in self._backlog
        )
        if isinstance(self._decoder, TextDecoder):
            self._decoder.undecided = []
        return True

    def _column_is_chosen(self) -> bool:
        """Whether the backlog holds the ECG. When its column is found, its values are put in."""
        decoder = self._decoder
        if not isinstance(decoder, TextDecoder) or not decoder.undecided:
            return True
        has_stopped = self._now - self._tracker.heard > SILENCE
        rate = self._tracker.board_rate if self._options.rate is None else self.rate
        settled = self._chooser.settle(decoder, rate, has_stopped, self._t)
        if settled is None:
            return False
        values, status = settled
        for _, readings in reversed(self._backlog):
            count = min(len(values), len(readings.values))
            readings.values[len(readings.values) - count :] = values[len(values) - count :]
            values = values[: len(values) - count]
        self._statuses += [status] if status else []
        return True

    def _report_phrase(self) -> Iterator[Status]:
        phrase = self._decoder.unknown_phrase if isinstance(self._decoder, TextDecoder) else None
        if phrase and not self._has_reported_phrase:
            self._has_reported_phrase = True
            message = f"The sketch prints {phrase[:60]!r} in place of samples: taken for lead-off."
            yield Status(self._t, "board", message, warning=False)

    def _listen(self) -> None:
        self._now, data, _ = self._link.read(TICK)
        if data:
            self._bytes_heard = self._now
            self._queue((self._now, self._decoder.feed(data)))

    def _queue(self, *arrivals: Tuple[float, Readings]) -> None:
        for now, readings in arrivals:
            if len(readings.values) and not self._is_late(now, len(readings.values)):
                self._tracker.note(now, readings, bool(self._is_off(readings).any()))
                self._backlog.append((now, readings))

    def _is_off(self, readings: Readings) -> np.ndarray:
        """For each sample, whether every lead is off."""
        is_off = np.isnan(readings.values)
        if self._further and is_off.any():
            is_off &= np.isnan(_columns(readings, self._further)).all(axis=1)
        return is_off

    def _is_late(self, now: float, count: int) -> bool:
        """Whether a socket or a pipe has held these back for a time that has passed as a gap."""
        if self._link.is_serial or self._tracker.is_real_time is False:
            return False
        if self._count and now - self._tracker.heard > SILENCE:
            self._resumed, self._since_resumed = now, 0
        elapsed, rate = now - self._resumed, self._tracker.board_rate
        if elapsed < _CATCHING_UP and self._since_resumed + count > (elapsed + SILENCE) * rate:
            self._late += count
            return True
        self._since_resumed += count
        if self._late and (elapsed > _CATCHING_UP or elapsed == 0):
            message = (
                f"{self._late:,} samples came too late to be placed in time, and are left out."
            )
            self._statuses.append(Status(self._t, "late", message))
            self._late = 0
        return False

    def _reconnect(self, loss: LinkLost) -> Iterator[SourceEvent]:
        self._is_silent = True
        self._backlog.clear()  # samples that were waiting for a rate or a column
        yield Gap(self._t, f"{loss} Waiting for it to return.")
        wait = _FIRST_RETRY
        while not self._backlog:
            until = self._now + wait
            while self._now < until:
                self._now = self._link.read(TICK).time
                yield from self._pass_time(self._now)
            wait = min(2 * wait, _LONGEST_RETRY)
            if not self._link.reopen():
                continue
            yield Status(self._t, "reconnected", "The port is back.", warning=False)
            try:
                while not self._backlog:
                    yield from self._find_again()
            except LinkLost as again:
                yield Gap(self._t, f"{again} Waiting for it to return.")

    def _find_again(self) -> Iterator[SourceEvent]:
        """One attempt to hear the same board, with its handshake. Time passes meanwhile."""
        options = self._options._replace(board=type(self._decoder), baud=self._link.baud)
        search = Search(self._link, options, self._greeting)
        try:
            for now in search.steps():
                self._now = now
                yield from self._pass_time(now)
        except EdgeError as error:
            if isinstance(error, LinkLost) or self._link.closed:
                raise
            if str(error) != self._last_error:
                self._last_error = str(error)
                yield Status(self._t, "waiting", self._last_error)
            return
        self._damaged_before += self._decoder.damaged
        if bool(search.found.decoder.millivolts_per_count) != bool(self.unit):  # the unit stays
            search.found.decoder.millivolts_per_count = self._decoder.millivolts_per_count
        self._decoder, self._greeting = search.found.decoder, search.greeting
        self._tracker.restart()
        self._queue(*search.found.backlog)

    def _pass_time(self, now: float) -> Iterator[SourceEvent]:
        self._lead_off.reset()
        if not self._is_silent:
            self._is_silent = True
            yield Gap(self._t, "The board has stopped sending samples. Check it.")
        missed = max(math.ceil((now - self._delivered_until) * self.rate), 0)
        self._delivered_until += missed / self.rate
        yield from self._samples(self._missing(missed), GAP)

    def _deliver(self, now: float, readings: Readings) -> Iterator[SourceEvent]:
        values, losses, wire_bytes = readings.values[:, None], readings.losses, readings.wire_bytes
        if self._further:
            values = np.hstack([values, _columns(readings, self._further)])
        longest_pause = _LONGEST_LEAD_OFF_DELAY if self._lead_off.is_off else SILENCE
        if self._is_silent or now - self._delivered_until > longest_pause:
            yield from self._pass_time(now)
            self._is_silent, self._last_error = False, ""
            losses = [loss for loss in losses if loss[0]]  # the clock has counted the first
            yield Status(self._t, "resumed", "Samples are coming again.", warning=False)
        elapsed, self._delivered_until, start = max(now - self._delivered_until, 0), now, 0
        for end, lost in (*losses, (len(values), 0)):
            sizes = None if wire_bytes is None else wire_bytes[start:end]
            samples = self._tracker.on_grid(values[start:end], sizes)
            if sizes is not None and self._follows_the_clock(len(sizes)):
                samples = self._lead_off.push(samples, elapsed)
            else:
                self._lead_off.reset()
            yield from self._samples(samples, LEAD_OFF)
            if lost:
                self._lost += lost
                if lost > _LOSS_WORTH_A_GAP * self.rate:
                    yield Gap(self._t, f"{lost} samples were lost. Check the cable or the radio.")
                yield from self._samples(self._tracker.on_grid(self._missing(lost), None), GAP)
            start = end

    def _follows_the_clock(self, lines: int) -> bool:
        """A replay does not. Until one can be told, lines that come one or two at a time do."""
        is_real_time = self._tracker.is_real_time
        return lines <= 2 if is_real_time is None else is_real_time

    def _missing(self, count: int) -> np.ndarray:
        return np.full((count, len(self.channels)), np.nan)

    def _samples(self, counts: np.ndarray, missing: str) -> Iterator[Samples]:
        if len(counts):
            samples = Samples(self._t, self._in_unit(counts), missing)
            self._count += len(counts)
            yield samples

    def _in_unit(self, counts: np.ndarray) -> np.ndarray:
        rails, scale = self._decoder.rails, self._decoder.millivolts_per_count
        if scale:
            counts = (counts - (math.ceil(sum(rails) / 2) if rails else 0)) * scale
        return -counts if self._options.invert else counts


def _columns(readings: Readings, channels: Sequence[int]) -> np.ndarray:
    """Samples by these channels. A row may lack some, as one for lead-off does."""
    rows = readings.rows or [()] * len(readings.values)
    return np.array([[row[at] if at < len(row) else np.nan for at in channels] for row in rows])


def utc_at(monotonic: float) -> Optional[str]:
    """The time of day at a reading of the monotonic clock, or None if the clock is unset."""
    moment = time.time() - (time.monotonic() - monotonic)
    if moment < _CLOCK_IS_SET:
        return None
    return datetime.fromtimestamp(moment, timezone.utc).isoformat(timespec="milliseconds")
