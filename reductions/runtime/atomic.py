"""Write a file so that a reader, or a crash, finds either the old content or all of the new."""

import contextlib
import glob
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 1.0)
_NAME_LENGTH = 40  # characters of a file's name that its draft repeats
_LOCKING_SECONDS = 10.0  # within which a writer has surely locked the draft that it made


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A binary stream whose content replaces `path` when the block ends without an error.

    A symbolic link is followed and permissions are kept. A pipe or a device is written to, never replaced.
    The content goes to a hidden draft first. Drafts that killed processes left beside `path` are removed.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    _remove_abandoned_drafts(target)
    draft = _new_draft(target)
    try:
        with contextlib.ExitStack() as claims:
            with open(draft, "xb") as stream:
                claims.enter_context(_claimed(draft))
                with contextlib.suppress(OSError):
                    shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            _replace(draft, target)
        _sync_folder(target.parent)
    except OSError as error:
        if error.errno is None or error.filename not in (None, draft, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Raise OSError unless a file can be made in the folder.

    On Windows, `os.access` ignores permissions, and `tempfile` takes a refusal for a name in use and tries 2^31 more.
    """
    probe = _new_draft(Path(folder, "probe"))
    open(probe, "xb").close()
    with contextlib.suppress(OSError):
        probe.unlink()


def _new_draft(target: Path) -> Path:
    return target.with_name(f".{target.name[:_NAME_LENGTH]}.{secrets.token_hex(4)}.tmp")


@contextlib.contextmanager
def _claimed(draft: Path) -> Iterator[bool]:
    """Whether no living process is writing the draft. If so, it is locked within this block.

    Windows needs no lock, since it refuses to remove a file that is open.
    """
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    with contextlib.ExitStack() as held:
        try:
            fcntl.flock(held.enter_context(open(draft, "rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_claimed = True
        except OSError:
            is_claimed = False
        yield is_claimed


def _remove_abandoned_drafts(target: Path) -> None:
    pattern = f".{glob.escape(target.name[:_NAME_LENGTH])}.{'[0-9a-f]' * 8}.tmp"
    with contextlib.suppress(OSError):
        for draft in target.parent.glob(pattern):
            status = draft.stat()
            may_await_its_lock = status.st_size == 0 and time.time() - status.st_mtime < _LOCKING_SECONDS
            if not may_await_its_lock:
                with _claimed(draft) as is_abandoned:
                    if is_abandoned:
                        draft.unlink()


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses for as long as another program, such as a virus scanner, has either file open."""
    for pause in _RETRY_SECONDS:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    os.replace(draft, target)


def _sync_folder(folder: Path) -> None:
    """Make the new name outlast a power cut. Windows and some network file systems cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
