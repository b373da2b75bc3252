import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def save(content, name="ecg.csv"):
        data = content if isinstance(content, bytes) else "".join(content).encode()
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save
