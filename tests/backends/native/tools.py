"""Find the programs that some tests need."""

import os
import shutil

import pytest


def lacking(what):
    """Skip the test, but not in CI, where a skip would go unseen."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def require(program):
    return shutil.which(program) or lacking(program)
