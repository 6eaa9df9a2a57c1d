import os
import stat
from unittest import mock

import pytest

from reductions.runtime import atomic


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_RETRY_SECONDS", (0, 0))
    (tmp_path / "file").write_bytes(b"old")
    return tmp_path / "file"


def write(path, refusals=0):
    effects = [PermissionError] * refusals + [mock.DEFAULT]
    with mock.patch("os.replace", wraps=os.replace, side_effect=effects), atomic.atomic_write(path) as stream:
        stream.write(b"new")


def test_a_refusal_that_passes_is_waited_out(path):
    write(path, refusals=2)
    assert path.read_bytes() == b"new"


def test_a_refusal_that_lasts_leaves_the_old_file_and_no_other(path):
    with pytest.raises(PermissionError):
        write(path, refusals=3)
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]


def test_the_file_is_synced_before_the_replace_and_the_folder_after(path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.read_bytes())))
    write(path)
    assert synced == [(False, b"old"), (True, b"new")]


def test_the_draft_of_a_killed_writer_is_removed_and_that_of_a_living_one_is_not(path):
    abandoned = path.with_name(".file.0123abcd.tmp")
    abandoned.write_bytes(b"half")
    with atomic.atomic_write(path) as slow:
        slow.write(b"slow")
        slow.flush()
        write(path)
    assert path.read_bytes() == b"slow" and list(path.parent.iterdir()) == [path]


def test_an_error_names_the_file_and_not_its_draft(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        write(tmp_path / "missing" / "file")
    assert caught.value.filename == str(tmp_path / "missing" / "file")
