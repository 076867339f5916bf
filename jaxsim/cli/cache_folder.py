"""The folder of compiled programs: where it is, who may write to it, and which of its files are ours."""

import contextlib
import os
import re
import stat
import sys
from pathlib import Path

from jaxsim.cli.output import tell

MOST_FILES = 500
_PROGRAM = re.compile(r"program-[0-9a-f]{64}")


def cache_folder() -> Path | None:
    """JAXSIM_CACHE, or jaxsim's folder in the user's cache. None if it is "off", read-only or not private."""
    chosen = os.environ.get("JAXSIM_CACHE")
    if chosen == "off":
        return None
    try:
        folder = (Path(chosen) if chosen else _users_cache() / "jaxsim").resolve()
        for place in (*reversed(folder.parents), folder):
            if not place.exists():
                place.mkdir(mode=0o700, exist_ok=True)
            # Above the folder the sticky bit is enough, since it keeps others from replacing what is ours.
            if others_can_write(place, unless_sticky=place in folder.parents):
                tell(
                    f"Warning: Compiled programs are not kept, since other users can write to {place} and so "
                    "could have their code run. Set JAXSIM_CACHE to a new folder in one that is yours alone, "
                    'or to "off".'
                )
                return None
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _users_cache() -> Path:
    """A relative setting is ignored: it would load code from whichever folder the command is run in."""
    settings = (Path(os.environ.get(name, "")) for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"))
    return next((path for path in settings if path.is_absolute()), None) or Path.home() / ".cache"


def others_can_write(path: Path, *, unless_sticky: bool = False) -> bool:
    """By its owner and mode. Access lists are not read, so on Windows the answer is always no."""
    if sys.platform == "win32":
        return False
    found = path.stat()
    if found.st_uid not in (0, os.geteuid()):
        return True
    if unless_sticky and found.st_mode & stat.S_ISVTX:
        return False
    return bool(found.st_mode & stat.S_IWOTH or found.st_mode & stat.S_IWGRP and _is_shared(found.st_gid))


def _is_shared(group: int) -> bool:
    """Many systems give each user a group of their own name, and let it write to all their files."""
    import grp
    import pwd

    try:
        user, found = pwd.getpwuid(os.geteuid()), grp.getgrgid(group)
    except KeyError:
        return True
    is_own = user.pw_uid != 0 and (group, found.gr_name) == (user.pw_gid, user.pw_name)
    return not (is_own and set(found.gr_mem) <= {user.pw_name})


def program_path(folder: Path, digest: str) -> Path:
    return folder / f"program-{digest}"


def prune(folder: Path) -> None:
    """Keep the newest MOST_FILES of our files, and every file that is not ours."""
    ours = [path for path in folder.iterdir() if _PROGRAM.fullmatch(path.name)]
    for path in sorted(ours, key=os.path.getmtime)[:-MOST_FILES]:
        with contextlib.suppress(OSError):
            path.unlink()
