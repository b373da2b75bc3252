"""Run the command line as a user does."""

import json
import subprocess
import sys
from contextlib import contextmanager

from click.testing import CliRunner

from edge.cli.main import program
from edge.errors import EdgeError
from edge.sources.simulator.player import Player

COMMAND = [sys.executable, "-m", "edge"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], **PIPES, **options)


def events(text, kind=None):
    parsed = [json.loads(line) for line in text.splitlines()]
    return [event for event in parsed if kind in (None, event["type"])]


def assert_fails_with(result, *words):
    assert result.returncode == 1, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr


@contextmanager
def monitoring(*arguments):
    """A simulated board, and a `monitor` process that has opened its port."""
    with Player() as player:
        command = [*COMMAND, "monitor", player.port, *map(str, arguments)]
        with subprocess.Popen(command, **PIPES) as process:
            try:
                assert player.wait_for_reader(timeout=60)
                yield player, process
            finally:
                process.kill()


def outcome(process):
    stdout, stderr = process.communicate(timeout=100)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def invoke(*arguments):
    """In this process, which is quicker. An EdgeError is the result's `exception`."""
    return CliRunner().invoke(program, list(map(str, arguments)))


def assert_refused(result, words):
    assert isinstance(result.exception, EdgeError) and words in str(result.exception)


def json_lines(result, kind=None):
    """The events of an `invoke`, whose output may have notices among them."""
    assert result.exit_code == 0, result.exception
    return events("\n".join(x for x in result.output.splitlines() if x.startswith("{")), kind)
