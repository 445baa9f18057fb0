"""How the process starts, and how it ends on an error or a signal."""

import gc
import io
import os
import resource
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click

from smhdenoise.errors import NO_ROOM, InputError
from smhdenoise.jobs.atomic import abandon_all
from smhdenoise.runtime.tuning import tune_process

#: The signals with which a terminal or a batch scheduler ends a job, or warns that it is about to.
STOP_SIGNALS = (
    signal.SIGINT,
    signal.SIGTERM,
    signal.SIGHUP,
    signal.SIGQUIT,
    signal.SIGUSR1,
    signal.SIGUSR2,
    signal.SIGXCPU,
    signal.SIGALRM,
)


def prepare_process(on_stop: Callable[[], None] | None = None) -> None:
    """Call this before NumPy is imported. `on_stop` runs when a signal ends the process."""
    # The runtime caps BLAS anyway. This saves it from starting a thread for each core first.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # The runtime cannot cap Apple's Accelerate, which is the BLAS of NumPy and SciPy on a Mac.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    # Claims guard the outputs. This variable, if a site sets it, overrides h5py's argument.
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
    tune_process()
    gc.set_threshold(10_000)  # or the imports set off a full collection again and again
    if isinstance(sys.stdout, io.TextIOWrapper):  # help has Greek letters, and paths any bytes
        utf8 = sys.stdout.encoding.lower() == "utf-8"
        sys.stdout.reconfigure(errors="surrogateescape" if utf8 else "backslashreplace")

    # An exception could be swallowed by a finaliser, and would wait for the running blocks.
    def stop(number: int, _frame: object) -> None:
        try:
            for other in STOP_SIGNALS:
                signal.signal(other, signal.SIG_IGN)
            abandon_all()
            if on_stop is not None:
                on_stop()
            with suppress(OSError):
                name = signal.Signals(number).name
                os.write(2, f"\nStopped by {name}. Run the same command to go on.\n".encode())
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # SIGQUIT and SIGXCPU would dump one
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        finally:
            os._exit(128 + number)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, stop)


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Turn any failure into one message and exit status 1, unless SMHDENOISE_DEBUG is set."""
    try:
        yield
    except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
        raise
    except Exception as error:
        if os.environ.get("SMHDENOISE_DEBUG"):
            raise
        raise click.ClickException(_explain(error)) from None


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Give a lower --memory or -j, or use a larger machine."
    for code in NO_ROOM:
        # HDF5 passes some failures on as text alone.
        if getattr(error, "errno", None) == code or f"errno = {code}," in str(error):
            return (
                f"Cannot write the output: {os.strerror(code)}. Make room and run the same "
                "command again; the stages that finished are kept."
            )
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return (
        f"Unexpected {type(error).__name__}: {error}. Please report this, with the traceback that "
        "SMHDENOISE_DEBUG=1 shows."
    )
