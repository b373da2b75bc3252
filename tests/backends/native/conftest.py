import pytest

from edge.backends.base import BackendUnavailable
from edge.backends.native.library import VARIANT_VARIABLE, available_variants
from tests.backends.native.tools import lacking


@pytest.fixture
def variants(monkeypatch):
    """The variants of the installed library, with none of them forced."""
    monkeypatch.delenv(VARIANT_VARIABLE, raising=False)
    try:
        return available_variants()
    except BackendUnavailable as error:
        lacking(f"the built library. {error}")
