import re
import struct
import sys
from pathlib import Path

import pytest

from edge.errors import EdgeError
from edge.sources.boards.registry import BOARDS, all_boards, board_names, find_board
from tests.sources.port.links import Run, ScriptedLink

DOCS = (Path(__file__).parents[3] / "docs" / "boards.md").read_text("utf-8")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a module, with the entry point that the docs give."""

    def installed(source):
        group, entry = re.search(r'entry_points={"(.+)": \["(.+)"\]}', DOCS).groups()
        (tmp_path / "my_board.py").write_text(source)
        metadata = tmp_path / "my_board-0.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text("Name: my-board\nVersion: 0\n")
        (metadata / "entry_points.txt").write_text(f"[{group}]\n{entry}\n")
        monkeypatch.syspath_prepend(str(tmp_path))

    yield installed
    sys.modules.pop("my_board", None)


def test_the_board_in_the_docs_is_recognised(install):
    install(re.search(r"# my_board.py\n(.*?)```", DOCS, re.DOTALL).group(1))
    bodies = [struct.pack("<BBh", 0xB5, n, n - 100) for n in range(200)]
    run = Run(ScriptedLink([(0, b"".join(body + bytes([sum(body) % 256]) for body in bodies))]))
    assert (run.source.board, run.source.rate) == ("mine", 500)
    assert run.samples == pytest.approx([n / 1000 for n in range(-100, 100)])
    assert find_board("mine").name == board_names()[-1] == "mine"


@pytest.mark.parametrize("source", ["import not_there", "MyBoard = print", "def ("])
def test_a_broken_board_is_named_and_can_be_avoided(install, source):
    install(source)
    with pytest.raises(EdgeError, match=r"'mine' \(my_board:MyBoard\) cannot be loaded"):
        all_boards()
    assert Run(ScriptedLink([(0, b"512\n" * 50)]), "text", rate=250).source.board == "text"


def test_an_unknown_name():
    with pytest.raises(EdgeError, match="Choose from: text, "):
        find_board("mine")


def test_the_table_in_the_docs_has_every_boards_facts():
    for name, board in BOARDS.items():
        row = next(line for line in DOCS.splitlines() if line.startswith(f"| `{name}` |"))
        facts = [*board.rates, *(board.bauds if name != "text" else ())]
        scale = board.millivolts_per_count
        assert all(str(fact) in row for fact in facts), row
        assert (f"{1000 * scale:.3g}" if scale else "unknown") in row, row
