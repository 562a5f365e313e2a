import logging

import pytest

import tandemlab as tl


@pytest.fixture(autouse=True)
def only_warnings(caplog):
    """The commands, once imported, turn on the notes of what was read."""
    caplog.set_level(logging.WARNING, "tandemlab.reading")


@pytest.fixture
def read(tmp_path):
    """Save the content, and read a column of it."""

    def call(content, *column, **keys):
        (tmp_path / "sheet").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tl.read_column(tmp_path / "sheet", *column, **keys)

    return call
