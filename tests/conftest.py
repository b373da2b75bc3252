import fcntl
import os
import subprocess
import tempfile
from pathlib import Path

import click
import pytest

# Test workers share the cores, and a thread pool in each would only fight for them.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# In-process commands skip `main`, which is what lets click 8.0 start in the C locale.
if hasattr(click.core, "_verify_python_env"):
    click.core._verify_python_env = lambda: None

UNPACK = Path(__file__).resolve().parents[2] / "shared" / "data" / "unpack"


@pytest.fixture(scope="session")
def public_data():
    """Gives the folder of a public data set by name. ECG_EDGE_DATA says where the sets lie."""
    default = Path(tempfile.gettempdir()) / f"ecg-edge-data-{os.getuid()}"
    root = Path(os.environ.get("ECG_EDGE_DATA", default))

    def folder(name):
        if UNPACK.is_file():
            root.mkdir(parents=True, exist_ok=True)
            with (root / ".lock").open("w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                subprocess.run(["sh", str(UNPACK), str(root), name], check=True)
        if not (root / name).is_dir():
            pytest.skip(f"the {name} recordings are absent: set ECG_EDGE_DATA to their parent")
        return root / name

    return folder
