"""One job at a time in a folder. The kernel holds the lock, so it ends with the job, however that ends.

Only a file server may keep a lock for longer, when the node that held it has died.
"""

from __future__ import annotations

import errno
import fcntl
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tandemlab.chain.team import Team
from tandemlab.errors import FolderError
from tandemlab.inputs.values import printable
from tandemlab.storage.files import on_first_rank, shown, writing

log = logging.getLogger(__name__)

LOCK = ".tandemlab-lock"
# A job that was killed a moment ago holds its lock until the system has taken back its memory.
_PATIENCE_SECONDS = 0.5


@contextmanager
def locked(folder: Path, team: Team, name: str = LOCK) -> Iterator[None]:
    """Collective: make the folder if need be, and hold it. A folder that stays empty is taken away again."""
    with ExitStack() as stack:
        on_first_rank(team, lambda: stack.enter_context(_held(folder, name)))
        yield


@contextmanager
def _held(folder: Path, name: str) -> Iterator[None]:
    path = folder / name
    with writing(folder):
        missing = [part for part in (folder, *folder.parents) if not part.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise FolderError(
                f"{shown(folder)}: a file is in the way; give a folder for the results"
            ) from None
        descriptor = _acquire(path)
    try:
        with suppress(OSError):  # the holder's name is a courtesy, which a full disk may refuse
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {os.uname().nodename}".encode())
            os.fsync(descriptor)  # NFS would show it to other nodes only later
        yield
    finally:
        with suppress(OSError):
            if _is_at(path, descriptor):  # the user may have deleted it, and another job made a new one
                path.unlink()
        os.close(descriptor)
        with suppress(OSError):
            if missing:
                folder.rmdir()


def _is_at(path: Path, descriptor: int) -> bool:
    return os.path.samestat(os.fstat(descriptor), path.stat())


def _acquire(path: Path) -> int:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder removes the file as it leaves, and a lock on a removed file excludes nobody.
            if _is_at(path, descriptor):
                return descriptor
        except FileNotFoundError:
            pass
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                log.warning(
                    "%s cannot be locked (%s): run one job at a time in it",
                    shown(path.parent),
                    error.strerror,
                )
                return descriptor
            if time.monotonic() > deadline:
                holder = printable(os.read(descriptor, 200).decode(errors="replace"), 200)
                os.close(descriptor)
                raise FolderError(
                    f"{shown(path.parent)} is in use by a running job{f' ({holder})' if holder else ''}; "
                    "wait for it, stop it, or give another folder. If that job has died with its node, "
                    f"delete {shown(path)}"
                ) from None
            time.sleep(_PATIENCE_SECONDS / 10)
        os.close(descriptor)
