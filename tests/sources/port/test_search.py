import numpy as np
import pytest

from edge.errors import EdgeError
from edge.sources.boards.registry import BOARDS
from edge.sources.port.search import PortOptions, Search
from edge.sources.simulator.firmware import FIRMWARE
from tests.signals import ecg
from tests.sources.port.links import BoardLink, Run, ScriptedLink, ScriptEnded, rate_of, text_link
from tests.sources.port.sketches import Sketch, counts

ASKED = [name for name, board in BOARDS.items() if board.probe]
FREE_RUNNING = [name for name in BOARDS if name not in ASKED]


def link_to(name, seconds=4, **options):
    return BoardLink(name, ecg(seconds, rate_of(name)), **options)


def search(link, board=None, **options):
    attempt = Search(link, PortOptions(BOARDS.get(board), **options))
    attempt.run()
    return attempt.found.decoder.name


def refusal(link, within=9, **options):
    with pytest.raises(EdgeError) as caught:
        search(link, **options)
    assert link.now < within
    return str(caught.value)


@pytest.mark.desktop
@pytest.mark.parametrize(
    ("name", "baud"),
    [(name, baud) for name in FREE_RUNNING for baud in BOARDS[name].bauds]
    + [("text", baud) for baud in (19200, 38400, 57600, 250000, 500000, 10**6)],
)
def test_a_free_running_board_is_found_within_3_s_and_sent_nothing(name, baud):
    link = link_to(name, board_baud=baud, restart=2)
    assert (search(link), link.baud, link.written) == (name, baud, [])
    assert link.now - link.first_byte < 3


@pytest.mark.parametrize(
    ("name", "baud"), [(name, b) for name in ASKED for b in BOARDS[name].bauds]
)
@pytest.mark.parametrize("named", [False, True])
def test_a_silent_board_is_asked_once_it_has_restarted(name, baud, named):
    link = link_to(name, board_baud=baud, restart=2)
    assert (search(link, name if named else None), link.baud) == (name, baud)
    assert named or link.written[0][0] > 2.4
    assert link.stop_command == BOARDS[name].stop != b""


@pytest.mark.parametrize("name", BOARDS)
def test_recognising_a_replay_loses_nothing(name):
    firmware = FIRMWARE[name]()
    millivolts = ecg(7 if name != "spikerbox" else 1, rate_of(name))
    run = Run(BoardLink(name, millivolts, speed=40), rate=None if BOARDS[name].rates else 250)
    assert (run.source.board, run.source.rate) == (name, rate_of(name))
    expected = firmware.counts(millivolts) - firmware.counts(np.zeros(1))
    scale = firmware.millivolts_per_count if run.source.unit == "mV" else 1
    assert np.ptp(run.samples / scale - expected) < 1e-6


@pytest.mark.parametrize("name", ASKED)
def test_a_board_that_was_left_streaming_is_only_listened_to(name):
    link = link_to(name)
    for command in BOARDS[name]().greet(b""):
        link.board.exchange(0, command.data)
    assert (search(link), link.written, link.stop_command) == (name, [], b"")


def test_a_change_of_baud_rate_that_the_board_ignores_loses_nothing():
    stream = FIRMWARE["olimex"]().encode(np.arange(100.0, 900))
    noise = [(0.1, b"\xf0" * 50)] * 2
    link = ScriptedLink([*noise, (0.1, b"\xf0" * 50 + stream[:25]), (0.1, stream[25:])])
    run = Run(link)
    assert (link.baud, len(run.samples), run.told("garbage")) == (115200, 800, [])


def test_a_board_that_starts_late_is_still_found():
    link = link_to("ads1292r", board_baud=57600, restart=4.5)
    assert search(link) == "ads1292r"
    assert link.now - link.first_byte < 3


def test_a_slow_answer_is_not_missed():
    class Slow(FIRMWARE["bitalino"]):
        replies = (b"",) * 25

        def answer(self, data):
            reply, *self.replies = (*self.replies, super().answer(data))
            self.streaming = self.streaming and self._channels == [1]
            return reply

    assert search(link_to(Slow)) == "bitalino"


def test_a_mute_port():
    assert "open but silent" in refusal(ScriptedLink(endless=True))
    link = ScriptedLink(endless=True)
    assert "open but silent" in refusal(link, board="olimex")
    assert link.written == []


def test_a_port_that_chatters_is_never_written_to():
    link = ScriptedLink([(0.1, b"$GPGGA,1,2*47\r\n")] * 400)
    assert "no stream of samples. Its last line is '$GPGGA,1,2*47'" in refusal(link, within=36)
    assert link.written == []


def test_a_flood_is_refused_before_it_ends():
    link = ScriptedLink([(0, b"x" * 4096)] * 100)
    assert "not in the format" in refusal(link, board="text")


def test_a_given_baud_rate_is_kept():
    message = refusal(link_to("olimex", 10, board_baud=57600), baud=9600)
    assert "at 9600 baud. Set --baud" in message


def test_the_wrong_board_named():
    assert "format of olimex, not of bmd101" in refusal(link_to("olimex"), board="bmd101")


def test_a_channel_that_the_board_lacks():
    assert "at most 6" in refusal(link_to("chords"), channels=[7])


def test_a_trickle_of_lines():
    assert "sends 2 samples a second" in refusal(text_link(9600, (2, [500] * 80)), within=36)


def test_a_board_that_answers_and_never_starts():
    class Stuck(FIRMWARE["chords"]):
        def answer(self, data):
            return super().answer(data.replace(b"START", b"STOP"))

    assert "answers, but sends no samples" in refusal(link_to(Stuck), board="chords")


def test_a_steady_stream_of_noise_is_refused_without_the_wait_for_wifi():
    random = np.random.RandomState(0)
    link = ScriptedLink([(0.05, random.bytes(20)) for _ in range(400)])
    assert "not in the format of any known board" in refusal(link)


BAUDS = (9600, 19200, 38400, 57600, 74880, 115200, 222222, 250000, 460800, 921600)


@pytest.mark.slow
@pytest.mark.desktop
@pytest.mark.parametrize("line", ["{x}\r\n", "1023\r\n", "ECG: {x}\r\n", "Leads off!\r\n", "!\r\n"])
@pytest.mark.parametrize("sent_at", [9600, 115200, 230400])
def test_text_at_a_wrong_baud_rate_is_no_board(line, sent_at):
    for read_at in (baud for baud in BAUDS if abs(baud / sent_at - 1) > 0.04):
        link = Sketch(sent_at).loop(line, counts(2.5, 250), 250).link()
        link.baud = read_at
        with pytest.raises((ScriptEnded, EdgeError)):
            pytest.fail(f"{search(link, baud=read_at)} at {read_at} baud")


def test_noise_that_looks_like_text_does_not_hold_the_search_at_a_wrong_baud_rate():
    link = Sketch(230400).repeat("!\r\n", 5, 0.005).link()  # at 115200 that is "JJ" and a line end
    assert (search(link), link.baud) == ("text", 230400)


def test_a_burst_of_noise_that_is_too_long_for_a_boot_is_refused_soon():
    link = ScriptedLink([(0, np.random.RandomState(0).bytes(3000))], endless=True)
    assert "not in the format of any known board" in refusal(link)
