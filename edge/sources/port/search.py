"""Find out which board is on a port, and at which baud rate. It listens before it speaks."""

import math
from typing import Iterator, List, NamedTuple, Optional, Sequence, Tuple

from edge.dsp.rates import LOWEST_RATE
from edge.errors import EdgeError, source_title
from edge.sources.boards.base import Command, Decoder
from edge.sources.boards.registry import BOARDS, Board, all_boards
from edge.sources.leads import MOST_LEADS
from edge.sources.port.candidates import Candidate, candidate_for, first_proven
from edge.sources.port.link import Link
from edge.sources.port.listing import console_hint
from edge.sources.port.rate import too_slow
from edge.sources.port.traffic import NOISE_PER_ARRIVAL, Traffic

# The likeliest first. 1200 is never tried: it sends some Arduinos into their boot loader.
_BAUDS = (9600, 115200, 57600, 230400, 222222, 38400, 19200, 250000, 460800, 500000, 921600, 10**6)

# All in seconds.
TICK = 0.1
_RESTART = 2.5  # an Arduino restarts when its port opens, and is then mute for up to 2 s
_GLANCE = 0.3  # enough to see that a board is streaming already
_DWELL = 0.12  # at each baud rate, so that a round of them all takes under 2 s
_LONGEST_DWELL = 1.5  # on a stream that is promising, but is not proven
_PATIENCE = 5.0  # with a mute port, or a steady stream in no known format
LONGEST_START = 35.0  # of a sketch that has shown life: it may wait 30 s for Wi-Fi

_NOISE_TO_JUDGE = 32  # bytes
_OVERLAP = 128  # bytes read again after a change of baud rate, which a USB board may ignore
_LONGEST_REPLY = 256  # more than this is a stream
_MOST_STALE = 1024  # bytes that a board may leave in buffers as it restarts
_MOST_BOOT_NOISE = 2048  # bytes that a board may send as it boots, read at a wrong baud rate
_MOST_NOISE = 200_000  # bytes. A flood could else queue up faster than it is judged.


class PortOptions(NamedTuple):
    """What the user has said about a port. Whatever is None is found out."""

    board: Optional[Board] = None
    baud: Optional[int] = None
    rate: Optional[float] = None
    channels: Sequence[int] = ()  # from 1
    invert: bool = False
    most: Optional[int] = MOST_LEADS  # leads, if none is named. None adds all others, unread.

    def decoder(self, board: Board) -> Decoder:
        """A new one, for these channels."""
        decoder = board(next(iter(self.channels), None))
        decoder.further_channels = self.channels[1:]
        return decoder

    @property
    def bauds(self) -> Sequence[int]:
        """The baud rates to listen at, in order."""
        if self.baud:
            return (self.baud,)
        own = tuple(self.board.bauds) if self.board else ()
        return own + tuple(baud for baud in _BAUDS if baud not in own)


class Search:
    """One attempt. `greeting` is what the same board answered before, if it did."""

    found: Candidate  # once `steps` has ended

    def __init__(self, link: Link, options: PortOptions, greeting: bytes = b"") -> None:
        self.greeting = greeting
        self.tried: List[int] = []  # the baud rates at which bytes were judged
        self._link = link
        self._options = options
        # The others listen beside a named board, to tell the user who has named the wrong one.
        named = [options.board] if options.board else []
        self._boards = list(dict.fromkeys([*named, *BOARDS.values()])) if named else all_boards()
        self._candidates = self._new_candidates()
        self._proven: Optional[Candidate] = None
        self._baud = link.baud  # of the newest bytes
        self._now = self._heard = self._deadline = self._dwell_began = math.nan
        self._bytes = self._dwell_bytes = 0
        self._tail = self._reply = b""
        self._traffic = Traffic()
        self._started: Optional[Board] = None
        # A board that must be asked is better asked anew, by another attempt.
        self._longest_wait = _PATIENCE if named and named[0].probe else LONGEST_START
        self._asked: List[Board] = []

    def run(self) -> float:
        """Search to the end, and return the time."""
        return max(self.steps())

    def steps(self) -> Iterator[float]:
        """Search, yielding the time at least every tick. It raises if there is no board."""
        yield self._listen(0)
        if not self._bytes:
            self._heard, self._deadline = self._now, self._now + _PATIENCE
        probes = self._probes()
        while self._proven is None:
            if probes and self._may_probe():
                if not self._asked:
                    listened_at = self._link.baud
                yield from self._ask(*probes.pop(0))
                if not probes and not self._proven and self._now - self._heard > _RESTART:
                    self._link.set_baud(listened_at)
            elif self._is_hopeless():
                raise EdgeError(self._why_no_board())
            else:
                yield self._listen()
                self._refuse_slow_board()
                self._try_next_baud()
        self.found = self._accept(self._proven)

    def _new_candidates(self) -> List[Candidate]:
        decoders = [self._options.decoder(board) for board in self._boards]
        if self.greeting:
            decoders[0].greet(self.greeting)
        return [candidate_for(decoder) for decoder in decoders]

    def _listen(self, timeout: float = TICK) -> float:
        self._now, data, baud = self._link.read(timeout)
        if not data:
            return self._now
        if baud != self._baud:
            self._baud, self._dwell_bytes = baud, 0
            self._candidates = self._new_candidates()
            first_proven(self._candidates, self._now, self._tail)
            for candidate in self._candidates:
                # The board is not to blame for a wrong baud rate.
                candidate.decoder.damaged = candidate.decoder.routine = 0
        if baud not in self.tried:
            self.tried.append(baud)
        if not self._bytes:
            self._deadline = self._now + self._longest_wait
        if not self._dwell_bytes:
            self._dwell_began = self._now
        self._bytes += len(data)
        self._dwell_bytes += max(len(data), NOISE_PER_ARRIVAL)
        self._traffic.add(self._now, data, baud)
        self._tail = (self._tail + data)[-_OVERLAP:]
        self._reply = (self._reply + data)[-2 * _LONGEST_REPLY :]
        if not self._asked or len(self._reply) > _LONGEST_REPLY:
            self._heard = self._now
        self._proven = first_proven(self._candidates, self._now, data)
        if self._bytes > _MOST_NOISE and not self._proven:
            raise EdgeError(self._why_no_board())
        return self._now

    def _is_hopeless(self) -> bool:
        if self._now > self._deadline or self._traffic.streaming_for > _PATIENCE:
            return True
        is_more_than_a_boot = self._bytes > _MOST_BOOT_NOISE and not self._traffic.last_text
        return is_more_than_a_boot and self._now - self._heard > _PATIENCE

    def _refuse_slow_board(self) -> None:
        if self._proven or self._heard != self._now:
            return
        for candidate in self._candidates:
            rate = candidate.slow_rate(must_vary=True)
            if rate is not None:
                raise too_slow(source_title(self._link.name), rate)

    def _try_next_baud(self) -> None:
        """Go on to the next baud rate, if this one has given only noise."""
        if (
            self._proven
            or self._baud != self._link.baud
            or self._dwell_bytes < _NOISE_TO_JUDGE
            or self._now - self._dwell_began < _DWELL
        ):
            return
        # Noise can look like text for a while, but a board that streams is soon proven.
        is_overdue = self._traffic.streaming_for and self._now - self._dwell_began > _LONGEST_DWELL
        if not is_overdue and (self._traffic.ends_in_text or self._is_promising()):
            return
        bauds = list(self._options.bauds)
        after = bauds.index(self._baud) + 1 if self._baud in bauds else 0
        for baud in bauds[after:] + bauds[:after]:
            if self._link.set_baud(baud):
                break

    def _probes(self) -> List[Tuple[Board, int]]:
        named, baud = self._options.board, self._options.baud
        probes = [
            (board, each)
            for board in ([named] if named else self._boards)
            for each in ([baud] if baud else board.bauds)
            if board.probe
        ]
        if not named or not probes:
            return probes
        # A named board is asked at once, and so again and again while it may be restarting.
        one_round = sum(command.wait for board, _ in probes for command in board.probe)
        return probes * math.ceil(_PATIENCE / max(one_round, TICK))

    def _may_probe(self) -> bool:
        if self._options.board:
            waited = self._now > self._deadline - _PATIENCE + _GLANCE
            return waited and not (self._now - self._heard < _GLANCE and self._is_promising())
        return self._now - self._heard > _RESTART and self._bytes <= _MOST_STALE

    def _is_promising(self) -> bool:
        return any(candidate.is_promising for candidate in self._candidates)

    def _ask(self, board: Board, baud: int) -> Iterator[float]:
        if not self._asked or self._options.board:
            self._reply = b""
        self._asked.append(board)
        self._link.set_baud(baud)
        for command in board.probe:
            for now in self._send(command):
                yield now
                # Any board that was asked may be the one to answer: some take their time.
                for asked in self._asked:
                    if not self._proven and asked.greeting and asked.greeting.search(self._reply):
                        yield from self._start(asked)
                        return
                if self._proven:
                    return
                if self._heard == now and not self._options.board:  # a board that starts late
                    self._deadline = max(self._deadline, now + _PATIENCE)
                    return

    def _send(self, command: Command) -> Iterator[float]:
        self._link.write(command.data)
        until = self._now + command.wait
        while self._now < until and not (command.reply and command.reply in self._reply):
            yield self._listen()

    def _start(self, board: Board) -> Iterator[float]:
        commands = self._options.decoder(board).greet(self._reply)
        said_only_that = self._bytes <= len(self._reply)
        self.greeting, self._tail = self._reply, b""
        # The others listen on, since a line of some sketch's banner may have read as a greeting.
        self._started, self._boards = board, list(dict.fromkeys([board, *self._boards]))
        self._candidates = self._new_candidates()
        self._link.set_baud(self._baud)
        self._link.stop_command = board.stop
        for command in (*commands, Command(b"", _PATIENCE)):
            self._reply = b""
            for now in self._send(command):
                yield now
                if self._proven:
                    return
        if self._options.board or (said_only_that and not self._reply):
            raise EdgeError(self._why_no_board())

    def _accept(self, found: Candidate) -> Candidate:
        name, decoder, options = source_title(self._link.name), found.decoder, self._options
        if options.board and type(decoder) is not options.board:
            raise EdgeError(
                f"{name} sends the format of {decoder.name}, not of {options.board.name}. "
                "Correct or drop --board."
            )
        if self._started and type(decoder) is not self._started:
            self.greeting = self._link.stop_command = b""
        if max(options.channels, default=1) > decoder.channels:
            raise EdgeError(
                f"The {decoder.name} board on {name} has no channel {max(options.channels)}. "
                f"Give a --channel of at most {decoder.channels}."
            )
        if options.channels[1:] and not any(any(each.rows) for _, each in found.backlog):
            raise EdgeError(f"The {decoder.name} board sends one channel. Give one --channel.")
        # A rate a few percent off can be read, but with errors now and then.
        near = [baud for baud in decoder.bauds if abs(baud / self._baud - 1) < 0.05]
        baud = near[0] if near and not options.baud else self._baud
        if baud != self._link.baud:
            self._link.set_baud(baud)
        return found

    def _why_no_board(self) -> str:
        name, board = source_title(self._link.name), self._options.board
        console = console_hint(name)
        if console:
            return f"No board was heard. {console}"
        if self._started:
            return (
                f"The {self._started.name} board on {name} answers, but sends no samples. "
                "Switch it off and on again."
            )
        if not self._bytes:
            when = "by itself or when asked" if self._asked else f"in {_PATIENCE:g} s"
            return (
                f"{name} is open but silent: no byte came {when}. "
                "Check that the board has power and runs its sketch"
                f"{'' if self._link.has_baud else ', or that the sender flushes its output'}."
            )
        for candidate in self._candidates:
            rate = candidate.slow_rate(must_vary=False)
            if rate is not None:
                return str(too_slow(name, rate))
        # Boot text says nothing of a stream of noise that has come after it.
        text = self._traffic.last_text
        if text and self._heard - text.time < 2 * _LONGEST_DWELL:
            return (
                f"{name} sends text at {text.baud} baud, but no stream of samples. "
                f"Its last line is {text.line[-60:]!r}. Check that the sketch gets to its loop, "
                f"and prints at least {LOWEST_RATE} samples a second."
            )
        unknown = f"{name} sends bytes, but not in the format of "
        unknown += board.name if board else "any known board"
        if not self._link.has_baud:
            return f"{unknown}. Check the sender and --board."
        others = f" or {len(self.tried) - 1} other rates" if len(self.tried) > 1 else ""
        return (
            f"{unknown} at {self.tried[0]} baud{others}. "
            "Set --baud to the rate in the sketch's Serial.begin(), and check the port and --board."
        )
