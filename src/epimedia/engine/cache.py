"""The kernel's machine code: built once for each machine, and kept in the user's cache folder.

Numba's own cache misses edits to a callee in another file, and needs Numba imported to be read.
"""

import contextlib
import ctypes
import hashlib
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs

from epimedia.engine.block import ENTRY
from epimedia.engine.compiler.machine import Library, host
from epimedia.errors import ComputationError, InputError
from epimedia.formats.files import replacing

_DIGEST_BYTES = 32
_LOCK = threading.Lock()
_log = logging.getLogger("epimedia")


@cache
def advance_function(by_chance: bool) -> Callable[[int, int], int]:
    """`kernel.driver.advance`, compiled. A call releases the interpreter lock."""
    with _LOCK:
        address = _library(by_chance).address(ENTRY)
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)(address)


@cache
def _library(by_chance: bool) -> Library:
    folder = os.environ.get("EPIMEDIA_CACHE_DIR") or platformdirs.user_cache_dir("epimedia", False)
    path = Path(folder, f"{'chance' if by_chance else 'kernel'}-{_fingerprint()}.bin")
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == digest:
            return Library(code)

    solver = "stochastic solver" if by_chance else "solver"
    _log.warning("Compiling the %s for this machine. This happens once, and takes a while.", solver)
    code = _build("chance.driver" if by_chance else "driver")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(hashlib.sha256(code).digest() + code)
    except (OSError, InputError):
        _log.warning(
            "Cannot write to %s, so the next start will compile again. "
            "Set EPIMEDIA_CACHE_DIR to a folder that you can write to.",
            folder,
        )
    return Library(code)


def _build(driver: str) -> bytes:
    """Compile in another process, so that our Numba settings and the user's never meet."""
    environment = {name: value for name, value in os.environ.items() if "NUMBA_" not in name}
    # Numba would optimise each function anew with all that it calls; once at the end is enough.
    environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", "-m", "epimedia.engine.kernel.build", driver]
    built = subprocess.run(command, env=environment, capture_output=True, check=False)
    if built.returncode:
        reason = built.stderr.decode(errors="replace").strip()[-2000:]
        raise ComputationError(f"the solver could not be compiled on this machine:\n{reason}")
    return built.stdout


def _fingerprint() -> str:
    """Changes with anything that the machine code depends on."""
    engine = Path(__file__).parent
    digest = hashlib.sha256(repr((host(), llvmlite.__version__)).encode())
    shared = (engine / name for name in ("block.py", "records.py", "compiler/vectors.py"))
    for source in (*shared, *sorted(engine.glob("kernel/**/*.py"))):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
