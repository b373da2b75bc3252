import base64
import pickle

import numpy as np
import pytest

from edge.events import Alarm, Decision, Gap, Samples, Status, Summary
from edge.outputs.web.state import TIMELINE_SECONDS, TRACE_SECONDS, Columns, Stream
from edge.pipeline.spectrogram import WithSpectrogram
from tests.outputs.web.serving import decision, points, start
from tests.signals import random_pieces

END = Summary(None, None, 1.0, {})


@pytest.mark.parametrize("rate, group", [(100, 1), (500, 1), (1024, 3), (20000, 40)])
def test_a_browser_gets_each_point_once_however_the_samples_come(served, rate, group):
    random = np.random.RandomState(0)
    samples = random.normal(size=3 * rate) + 8e6
    samples[rate] = np.nan
    served.emit(start(rate))
    news, received = None, []
    for piece in random_pieces(samples, random, rate // 3):
        served.emit(Samples(0.0, piece[:, None]))
        news = served.news(news)
        received.extend(points(news["streams"][0]))
    np.testing.assert_allclose(received, samples.reshape(-1, group).mean(axis=1), rtol=1e-12)
    assert news["streams"][0]["trace"]["count"] == len(received)
    assert news["streams"][0]["trace"]["rate"] == rate / group


def test_a_late_browser_gets_the_present_and_the_alarms_that_still_last(served):
    served.emit(
        start(), Alarm(1.0, "af", True, 0.0, "AF."), Alarm(1.0, "brady", True, 0.0, "Slow.")
    )
    served.emit(Alarm(2.0, "vf", True, 1.0, "VF."), Alarm(2.0, "brady", False, 2.0, "Over."))
    served.emit(Status(0.0, "no-vf-alarm", "No VF alarm."))
    for t in range(1, 100):
        served.second(t)
        served.emit(Status(t, "rate", "Pushes the alarms out of the log."))
    served.emit(Decision(100.0, None, None, 0, reason="lead-off"))
    (stream,) = served.news({"run": "of a monitor before", "stamp": 10**9})["streams"]
    assert [alarm["name"] for alarm in stream["alarms"]] == ["vf", "af"]
    assert len(stream["timeline"]) == 100 and len(points(stream)) == TRACE_SECONDS * 250
    assert "electrodes" in stream["decision"]["advice"]
    assert stream["caveat"] == "No VF alarm."
    assert stream["classes"] == ["normal", "af", "other", "noisy"]


def test_age_and_latency(served):
    served.emit(start(), Samples(0.0, np.zeros((250, 1))))
    served.now = 0.25
    served.emit(decision(1))
    served.now = 5.0
    (stream,) = served.news()["streams"]
    assert (stream["latency"], stream["age"]) == (0.25, 5.0)


def test_a_streams_memory_stops_growing():
    stream, sizes = Stream("port", start(), 0, 0.0), []
    for hour in range(3):
        for t in range(100_000 + hour * TIMELINE_SECONDS, 100_000 + (hour + 1) * TIMELINE_SECONDS):
            alarm = Alarm(t, "af", t % 2 == 0, t, "AF.")
            columns = Columns(t, np.zeros((4, 32)), 2.0)
            for event in (
                Samples(t, np.zeros((250, 1))),
                columns,
                decision(t),
                alarm,
                Gap(t, "Lost."),
            ):
                stream.take(t, event, 0.0)
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[1] == sizes[2] < 300_000


def test_each_file_of_a_folder_takes_the_place_of_the_last(served):
    for name in "abc":
        served.emit(start(), END, source=name)
    assert [stream["source"] for stream in served.news()["streams"]] == ["c"]


def test_the_spectrogram_shows_a_tone_where_it_is_and_nothing_in_a_gap(served):
    tone = np.sin(2 * np.pi * 10 * np.arange(4 * 250) / 250)
    tone[500:750] = np.nan
    output = WithSpectrogram(served.page)
    for event in (start(), Samples(0.0, tone[:, None]), END):
        output.emit("port", event)
    seconds = served.news()["streams"][0]["columns"]
    assert [second["t"] for second in seconds] == [1, 2, 4]
    shades = np.frombuffer(base64.b64decode(seconds[1]["data"]), np.uint8).reshape(4, 32)
    assert (shades[:, 5] == 255).all() and shades[:, 10:].max() < 60
    assert seconds[1]["binHz"] == 2
