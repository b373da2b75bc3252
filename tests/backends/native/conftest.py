import pytest

from edge.backends.native.library import VARIANT_VARIABLE, available_variants


@pytest.fixture
def variants(monkeypatch):
    """The variants of the installed library, with none of them forced."""
    monkeypatch.delenv(VARIANT_VARIABLE, raising=False)
    return available_variants()
