"""Lay out a downloaded data set: python -m calibration.lay_out SET DOWNLOAD DATA

It makes DATA/SET, with links to exactly the records that calibration/splits lists, and with the
TEST and REFERENCE.csv that training and scoring read. DOWNLOAD is the unpacked set, and is not
changed. calibration/README.md says where to get each set.
"""

import ast
import csv
from collections import defaultdict
from pathlib import Path
from typing import Callable, Dict, List

import click

SPLITS = Path(__file__).with_name("splits")
# Their readers expect excerpts or converted labels, and would misread the published files.
CONVERTED = ("afpdb", "cinc2011", "cinc2015", "ptbxl-100", "ptbxl-raw", "qtdb", "vitaldb")
SETS = sorted({path.stem for path in SPLITS.iterdir()} - set(CONVERTED))

_FOLDERS = {"afdb": "timing/afdb", "ltafdb": "timing/ltafdb"}

Files = Dict[str, Dict[str, Path]]  # by the name without its ending, and then by the ending


def listed(name: str, split: str) -> List[str]:
    """The names of a set's `train` or `test` records."""
    path = SPLITS / f"{name}.{split}"
    return path.read_text("ascii").split() if path.is_file() else []


def lay_out(name: str, download: Path, data: Path) -> Path:
    """Make the set's folder in `data`, or fail before anything is written."""
    folder, test = data / _FOLDERS.get(name, name), listed(name, "test")
    records, files = sorted(listed(name, "train") + test), _files_below(download)
    if folder.exists():
        raise click.ClickException(f"{folder} exists. Remove it, or choose another DATA.")
    _require(download, [f"{record}.hea" for record in records if ".hea" not in files[record]])
    labels = _LABELS[name](download, files) if name in _LABELS else {}
    if name in _LABELS:
        _require(download, [f"one label for {x}" for x in records if x not in labels])
    folder.mkdir(parents=True)
    for path in (path for record in records for path in files[record].values()):
        (folder / path.name).symlink_to(path.resolve())
    if labels:
        (folder / "REFERENCE.csv").write_text("".join(f"{x},{labels[x]}\n" for x in records))
    # The code knows MIT-BIH's split, in which the beat model leaves out the paced records.
    if test and name != "mitdb":
        (folder / "TEST").write_text("".join(f"{record}\n" for record in test))
    return folder


def _files_below(download: Path) -> Files:
    """Of files with one name, the first counts: CinC 2017's validation set repeats records."""
    files: Files = defaultdict(dict)
    for path in sorted(download.rglob("*.*")):
        if path.is_file():
            files[path.stem].setdefault(path.suffix, path)
    return files


def _require(download: Path, absent: List[str]) -> None:
    if absent:
        more = f", and {len(absent) - 1:,} more" if len(absent) > 1 else ""
        raise click.ClickException(
            f"{download} lacks {absent[0]}{more}. "
            "Give the whole set, unpacked: see calibration/README.md."
        )


def _rows(download: Path, files: Files, table: str) -> List[List[str]]:
    _require(download, [] if ".csv" in files[table] else [f"{table}.csv"])
    with files[table][".csv"].open(encoding="utf-8-sig", newline="") as file:
        return [row for row in csv.reader(file) if row]


def _cinc2017_labels(download: Path, files: Files) -> Dict[str, str]:
    return {Path(record).name: label for record, label in _rows(download, files, "REFERENCE-v3")}


def _ptbxl_labels(download: Path, files: Files) -> Dict[str, str]:
    """The diagnostic superclass of each record that has just one."""
    titles, *rows = _rows(download, files, "scp_statements")
    superclass = {row[0]: row[titles.index("diagnostic_class")] for row in rows}
    titles, *rows = _rows(download, files, "ptbxl_database")
    labels = {}
    for row in (dict(zip(titles, row)) for row in rows):
        classes = {superclass[code] for code in ast.literal_eval(row["scp_codes"])} - {""}
        if len(classes) == 1:
            labels[Path(row["filename_lr"]).name] = classes.pop()
    return labels


_LABELS: Dict[str, Callable[[Path, Files], Dict[str, str]]] = {
    "cinc2017": _cinc2017_labels,
    "ptbxl": _ptbxl_labels,
}


@click.command(help=__doc__)
@click.argument("name", metavar="SET", type=click.Choice(SETS))
@click.argument("download", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("data", type=click.Path(file_okay=False, path_type=Path))
def main(name: str, download: Path, data: Path) -> None:
    """Lay the set out, and say what it holds."""
    folder = lay_out(name, download, data)
    train, test = (len(listed(name, split)) for split in ("train", "test"))
    click.echo(f"{folder} has {train:,} training and {test:,} test records.")


if __name__ == "__main__":
    main()
