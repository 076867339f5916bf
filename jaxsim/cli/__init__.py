"""The `jaxsim` command. It reads options, calls a study and prints. `commands/` says how to add one.

Ctrl-C gives a traceback until `main` starts, so this module imports the rest of the package late.
"""

import contextlib
import gc
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence

INTERRUPTED = 130


def main() -> None:
    """The entry point. It makes the settings that hold for a whole process, which `run` leaves alone."""
    # A KeyboardInterrupt inside an import can be swallowed, or become an ImportError.
    _on_interrupt(_end_interrupted)
    sys.unraisablehook = _heed_interrupt
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    from jaxsim.cli.application import exit_code
    from jaxsim.cli.cache import keep_compiled_programs

    keep_compiled_programs()
    # What is loaded by now lives to the end, so no collection need visit it.
    gc.freeze()
    try:
        # A command must unwind, to remove its drafts and restore the terminal.
        _on_interrupt(signal.default_int_handler)
        code = exit_code(sys.argv[1:])
        _on_interrupt(_end_interrupted)
    except KeyboardInterrupt:
        code = INTERRUPTED
    if code == INTERRUPTED:
        _end_interrupted()
    gc.freeze()
    sys.exit(code)


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit code."""
    from jaxsim.cli.application import exit_code

    return exit_code(arguments)


def _on_interrupt(handler: Callable[..., object]) -> None:
    # A shell has its background jobs ignore Ctrl-C.
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, handler)


def _heed_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a callback, and JAX has one in every garbage collection."""
    if unraisable.exc_type is KeyboardInterrupt:
        _end_interrupted()
    sys.__unraisablehook__(unraisable)


def _end_interrupted(*_: object) -> None:
    # Past `sys.stderr`, which may be in the middle of a write.
    with contextlib.suppress(OSError):
        os.write(2, b"Interrupted.\n")
    # Python would wait for the draws that are still running in other threads.
    os._exit(INTERRUPTED)
