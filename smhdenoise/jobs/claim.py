"""A claim on file names in a directory, which keeps two processes from writing the same outputs.

Each process makes a claim file of its own and then reads the others', so of two that start
together at least one sees the other. A claim is alive while its file is locked. Locks may be
missing, or local to a node, so the owner also touches the file every second.
"""

import fcntl
import json
import os
import random
import socket
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from smhdenoise.errors import InputError

HEARTBEAT_SECONDS = 1.0
#: A claim that no lock vouches for is dead once it has been silent for this long.
SILENCE_SECONDS = 15.0
ATTEMPTS = 4


class Claim:
    """Holds `names` in `directory` from `acquire` to `release`.

    recover : called with the token of each dead claim, before that claim is removed.
    """

    def __init__(self, directory: Path, names: Iterable[str], recover: Callable[[str], None]):
        self._host = f"{zlib.crc32(socket.gethostname().encode()):08x}"
        #: Unique to this claim, for naming its temporary files.
        self.token = f"{self._host}-{uuid.uuid4().hex[:12]}"
        self._path = directory / f".smhdenoise.{self.token}.lock"
        self._names = sorted(names)
        self._recover = recover
        self._file: BinaryIO | None = None
        self._released = threading.Event()

    def acquire(self) -> None:
        for attempt in range(ATTEMPTS):
            if attempt:  # both may have backed off
                time.sleep(random.uniform(0.02, 0.2))
            self._stake()
            others = set(self._path.parent.glob(".smhdenoise.*.lock")) - {self._path}
            rival = next(filter(None, map(self._rival, others)), None)
            if rival is None and self._path.exists():
                return
            self.release()
        raise InputError(
            f"{self._path.parent}: another smhdenoise ({rival}) is writing the same files. Wait "
            "for it to end, or choose another output."
        )

    def verify(self) -> None:
        """Fail if this process was suspended for so long that another took it for dead."""
        if not self._path.exists():
            raise InputError(
                f"{self._path.parent} was removed, or taken over by another smhdenoise, while "
                "this one ran. Run the command again."
            )

    def release(self) -> None:
        self._released.set()
        self._path.unlink(missing_ok=True)
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            self._file = None

    def _stake(self) -> None:
        self._file = self._path.open("xb", buffering=0)
        with suppress(OSError):
            fcntl.flock(self._file, fcntl.LOCK_EX)
        owner = f"process {os.getpid()} on {socket.gethostname()}"
        self._file.write(json.dumps({"owner": owner, "names": self._names}).encode())
        with suppress(OSError):
            os.fsync(self._file.fileno())  # other nodes must see the names
        self._released = threading.Event()
        threading.Thread(target=self._beat, args=[self._released], daemon=True).start()

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._path)

    def _rival(self, path: Path) -> str | None:
        """The owner of the claim at `path`, if it is alive and shares a name. Clears a dead one."""
        token = path.name.split(".")[2]
        with suppress(FileNotFoundError), path.open("rb") as file:
            try:
                record = json.load(file)
                owner = record["owner"] if set(record["names"]) & set(self._names) else None
            except (ValueError, KeyError, TypeError):
                owner = None  # it is being made, and its maker will see this claim
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                dead = token.startswith(self._host)
            except BlockingIOError:
                return owner
            except OSError:
                dead = False
            if not dead and (owner is None or _beats(path)):
                return owner
            self._recover(token)
            path.unlink()
        return None


def _beats(path: Path) -> bool:
    """Watch a claim for a sign of life. Clocks of different nodes are never compared."""

    def touched() -> int:
        with path.open("rb") as file:  # opening it gets past NFS's cache of attributes
            return os.fstat(file.fileno()).st_mtime_ns

    first, deadline = touched(), time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 10)
        if touched() != first:
            return True
    return False
