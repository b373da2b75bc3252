"""pandas reads the regular blocks of a long text, and must give what the careful reader gives."""

import random
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from edge.sources.files.text import source
from edge.sources.files.text.cells import Notation, read_clock
from tests.sources.files.reading import MILLIVOLTS, read, table

NOISE = [*"0123456789.,:;|eE+-_!\"' \t\n\0\x1c\u00a0\u2212\u0663", "nan", "inf", "mV", '""', "e999"]


@pytest.mark.parametrize("seed", range(24))
def test_both_readers_agree_on_a_damaged_table(saved, monkeypatch, seed):
    chance = random.Random(seed)
    delimiter, mark = ["", ",", ";", "\t", " ", "|"][seed % 6], ".,"[seed % 12 in (8, 9)]
    form = chance.choice(["{:.3f}", "{:.4e}", '"{:.3f}"', "{:.0f}"])
    stamp = chance.choice(["{0}", "2024-05-06T07:08:{1:06.3f}Z"])
    lines = []
    for at, value in enumerate(np.tile(MILLIVOLTS * 99, 2)):
        cells = [stamp.format(4 * at, at / 250), form.format(value).replace(".", mark), "ok"]
        lines.append((delimiter.join(cells) if delimiter else cells[1]) + "\n")
    for at in chance.sample(range(2500, len(lines)), 25):
        cut = chance.randrange(len(lines[at]))
        lines[at] = lines[at][:cut] + chance.choice(NOISE) + lines[at][cut + chance.randint(0, 1) :]
    path = saved([delimiter.join(["time", "ecg", "note\n"]), *lines])
    monkeypatch.setattr("edge.sources.files.text.reader.ROWS_TO_TIME", 2000)
    monkeypatch.setattr("edge.sources.files.decoding._READ_SIZE", 900)
    monkeypatch.setattr(source, "_BLOCKS_AT_ONCE", 1)
    monkeypatch.setattr(source, "read_blocks", blocks_from_the_start)
    careful = read(path, rate=250)
    results, regular = [], source.TextFile.regular

    def noted(*arguments):
        results.append(regular(*arguments))
        return results[-1]

    monkeypatch.setattr(source.TextFile, "regular", noted)
    monkeypatch.setattr(source, "_PANDAS_FROM", 0)
    monkeypatch.setattr(source, "_PANDAS_BLOCK", 0)
    quick = read(path, rate=250)
    assert sum(each is not None for each in results) > 5
    assert_allclose(quick.samples, careful.samples, rtol=1e-12)
    assert quick.notices == careful.notices


def blocks_from_the_start(name, file, start, read_blocks=source.read_blocks):
    file.seek(900)
    return read_blocks(name, file, start[:900])


def test_clock_times_are_read_together_as_they_are_alone():
    chance = random.Random(0)
    cells = []
    for _ in range(300):
        date = chance.choice(["", "2024-02-29T", "2023-02-29 ", "[03/04/2021 "])
        zone, digits = chance.choice(["", "Z", "+05:30", " PM", "]"]), chance.choice([0, 1, 6])
        for _ in range(chance.randint(1, 4)):
            second = f"{chance.uniform(10, 59):.{digits}f}"
            cell = f"{date}{chance.choice([9, 10, 10, 10])}:07:{second}{zone}"
            cut = chance.randrange(8 * len(cell))
            cells.append(cell[:cut] + chance.choice(NOISE) * (cut < len(cell)) + cell[cut + 1 :])
    expected = [read_clock(cell)[0] for cell in cells]
    np.testing.assert_array_equal(Notation(clock=True).parse(cells).values, expected)


def test_neither_a_monitor_nor_a_short_text_imports_pandas(saved):
    script = (
        "import sys, edge.cli.commands.monitor, edge.sources.files.opening as files;"
        "files.read_whole(sys.argv[1], 250); sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, str(saved(table("", MILLIVOLTS)))], check=True)
