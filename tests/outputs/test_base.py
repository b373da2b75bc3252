import threading

import numpy as np
import pytest

from edge.errors import EdgeError
from edge.events import Decision, Samples, Start, Status, Summary
from edge.outputs.base import FanOut
from tests.pipeline.test_run import Heard

START = Start("m", "native", "fp32", 250)
DECISION = Decision(3.0, None, None, 0, reason="gap")
SUMMARY = Summary(None, None, 3, {}, "gap")


class Broken(Heard):
    closed = False

    def emit(self, source, event):
        super().emit(source, event)
        raise RuntimeError("oops")

    def close(self):
        self.closed = True
        raise EdgeError("It is stuck.")


def test_a_notice_from_any_thread_reaches_all_between_the_start_and_the_summary(capsys):
    view, other, samples = Heard(), Heard(), Samples(2.5, np.zeros(1))
    with FanOut(view) as output:
        output.add("--other", other)
        output.notify("web", "Early.", warning=False)
        for event in (START, DECISION, samples):
            output.emit("a", event)
        thread = threading.Thread(target=output.notify, args=("disk-full", "Later."))
        thread.start()
        thread.join()
        output.emit("a", SUMMARY)
        output.notify("disk-full", "Too late.")
    early, later = Status(0.0, "web", "Early.", False), Status(3.0, "disk-full", "Later.")
    assert [event for _, event in view.events] == [START, early, DECISION, samples, later, SUMMARY]
    assert other.events == view.events
    assert capsys.readouterr().err == "Warning: Too late.\n"


def test_an_output_that_fails_is_dropped_and_still_closed():
    view, broken, sound = Heard(), Broken(), Heard()
    with pytest.raises(EdgeError, match=r"0:00 of a: .*oops. It is stuck"), FanOut(view) as output:
        output.add("--broken", broken)
        output.add("--sound", sound)
        for event in (START, DECISION, SUMMARY):
            output.emit("a", event)
    (status,) = view.of("a", Status)
    assert status.message.startswith("--broken has stopped: RuntimeError: oops.")
    assert (len(broken.events), broken.closed, sound.events) == (1, True, view.events)


def test_a_view_that_fails_ends_a_files_run_and_the_others_are_closed():
    other = Broken()
    with pytest.raises(RuntimeError), FanOut(Broken()) as output:
        output.add("--other", other)
        output.emit("a", START)
    assert other.closed


def test_a_run_that_never_began_does_not_announce_its_page(capsys):
    with FanOut(Heard()) as output:
        output.notify("web", "The live page is at URL", warning=False)
    assert capsys.readouterr().err == ""
