from edge.events import Alarm, Decision, Status
from edge.outputs import queues


def played(seconds, clock):
    queue = queues.LossyQueue(lambda source, status: status)
    for t in range(seconds):
        clock.append(t)
        for event in [Decision(t, None, None, 0), *[Alarm(t, "vf", True, t, "")] * (t % 10 == 0)]:
            queue.put(event, "a", event)
    return list(iter(queue.get, None))


def assert_only_decisions_are_lost(read, seconds, kept):
    (status,) = [each for each in read if isinstance(each, Status)]
    assert (status.code, int(status.message.split()[0])) == ("dropped", seconds - kept)
    assert [each.t for each in read if isinstance(each, Alarm)] == list(range(0, seconds, 10))
    decisions = [each.t for each in read if isinstance(each, Decision)]
    assert decisions == list(range(seconds - kept, seconds))
    times = [each.t for each in read if each is not status]
    assert times == sorted(times)


def test_decisions_that_wait_too_long_are_dropped_and_counted(monkeypatch):
    clock = [0]
    monkeypatch.setattr(queues, "time", type("Time", (), {"monotonic": lambda: clock[-1]}))
    assert_only_decisions_are_lost(played(100, clock), 100, kept=31)


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(queues, "_MOST_BYTES", 15 * queues._ITEM_BYTES)
    assert_only_decisions_are_lost(played(100, []), 100, kept=5)
