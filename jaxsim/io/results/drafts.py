"""The draft of a file that is being written, of which a killed process leaves nothing for long.

On Linux's local disks a draft has no name until it is complete, so it ends with its process. Elsewhere it has
a hidden name, and a later write to its folder removes it. A lock shows which drafts still have a writer.
"""

import contextlib
import os
import secrets
import stat
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_NAME, _DIGITS = ".jaxsim-draft-{}.tmp", 16
# A draft is unlocked for a moment at each end of its life, and some shared disks keep locks to one machine.
_IDLE_SECONDS = 60


@contextlib.contextmanager
def drafting(target: Path, mode: int) -> Iterator[IO[bytes]]:
    """A file that becomes `target` if the block ends without an error."""
    draft = target.with_name(_NAME.format(secrets.token_hex(_DIGITS // 2)))
    try:
        nameless = _nameless(target.parent, mode)
        file = nameless or open(draft, "xb", opener=lambda path, flags: os.open(path, flags, mode))  # noqa: SIM115
        with file:
            # Where a disk has no locks, no draft is taken for abandoned either.
            with contextlib.suppress(OSError):
                _lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if nameless:
                # Python follows the link only if it is given some `src_dir_fd`.
                os.link(f"/proc/self/fd/{file.fileno()}", draft, src_dir_fd=file.fileno())
            os.utime(draft)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def remove_abandoned(folder: Path, idle_seconds: float = _IDLE_SECONDS) -> None:
    """Remove the drafts that have no writer, and have not changed for so long."""
    for path in folder.glob(_NAME.format("[0-9a-f]" * _DIGITS)):
        with contextlib.suppress(OSError):
            found = path.lstat()
            if stat.S_ISREG(found.st_mode) and time.time() - found.st_mtime >= idle_seconds:
                with path.open("r+b") as file:
                    _lock(file)
                path.unlink()


def _nameless(folder: Path, mode: int) -> IO[bytes] | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, mode), "wb")
    return None


def _lock(file: IO[bytes]) -> None:
    """Raises OSError if another has the lock. Windows needs none, since it deletes no file that is open."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
