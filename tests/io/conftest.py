from pathlib import Path

import pytest


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Write a text in a scratch folder, which is the current one."""
    monkeypatch.chdir(tmp_path)

    def write(text, name="data.csv"):
        Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
        return name

    return write
