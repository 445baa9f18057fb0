"""Where a kernel's machine code is kept, and how it is loaded.

Numba's own cache would need Numba, which takes half a second to load in every run and on every
worker. LLVM's loader takes a twentieth of that.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
_DIGEST_BYTES = 32
#: Read now, or an upgrade during a run would have the old code kept under the new name.
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(HERE.glob("*.py"))))


def folders() -> list[Path]:
    """Where the code is looked for. It is kept in the first that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "smhdenoise"]
    found = [HERE / "__pycache__"]
    with suppress(RuntimeError):  # a job may have no home
        found.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "smhdenoise"))
    return found


def address_of(function: Callable[..., Any]) -> int:
    """Of the compiled function, which stays loaded."""
    import llvmlite.binding as llvm

    _engine().add_object_file(llvm.ObjectFileRef.from_data(object_code(function)))
    _engine().finalize_object()
    return _engine().get_function_address(_name(function))


def object_code(function: Callable[..., Any]) -> bytes:
    """From the cache, or else compiled and put there."""
    if (code := _read(name := _name(function))) is None:
        from smhdenoise.compiled.lowering import translated

        code = _machine().emit_object(translated(function, name))
        _write(name, code)
    return code


def is_kept(function: Callable[..., Any]) -> bool:
    return _read(_name(function)) is not None


def can_keep() -> bool:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder):
                return True
    return False


def _name(function: Callable[..., Any]) -> str:
    return f"{function.__name__}_{_digest()}"


@functools.cache
def _processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system
        return llvm.get_host_cpu_name(), ""


def _machine() -> Any:
    import llvmlite.binding as llvm

    name, features = _processor()
    return llvm.Target.from_default_triple().create_target_machine(name, features, opt=3, jit=True)


@functools.cache
def _engine() -> Any:
    import llvmlite.binding as llvm

    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())


@functools.cache
def _digest() -> str:
    """Nodes that share a home folder need not share a kind of processor."""
    import llvmlite

    digest = _SOURCES.copy()
    digest.update(repr((llvmlite.__version__, _processor())).encode())
    return digest.hexdigest()[:20]


def _read(name: str) -> bytes | None:
    """A damaged file counts as none: to run it would crash."""
    for folder in folders():
        with suppress(OSError):
            stored = (folder / f"{name}.o").read_bytes()
            if hashlib.sha256(code := stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                return code
    return None


def _write(name: str, code: bytes) -> None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as private:
                whole = Path(private, name)
                whole.write_bytes(hashlib.sha256(code).digest() + code)
                whole.replace(folder / f"{name}.o")
            return
