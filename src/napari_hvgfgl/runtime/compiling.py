"""Has the CPU's loops compiled by another process, while this one starts up or shows a window."""

import atexit
import os
import subprocess
import sys
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from napari_hvgfgl._version import __version__

MODEL = Path(__file__).parents[1] / "model"
COMPILER = "from napari_hvgfgl.model.default.warm_up import warm_up; warm_up()"


@cache
def source_digest() -> str:
    """Is part of each compiled loop's name, so that no loop outlives a change to the model."""
    sources = (source.read_bytes() for source in sorted(MODEL.rglob("*.py")))
    return f"{zlib.crc32(b''.join([__version__.encode(), *sources])):08x}"


@cache
def compile_ahead() -> None:
    """A fit that needs a loop sooner compiles it itself. The two meet in numba's cache."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    with suppress(OSError, RuntimeError):
        folders = [Path(chosen)] if chosen else [MODEL, Path.home() / ".cache" / "numba"]
        if any(any(folder.rglob(f"*solve_rows_{source_digest()}*")) for folder in folders):
            return
        nowhere = subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", COMPILER],
            stdin=nowhere,
            stdout=nowhere,
            stderr=nowhere,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        atexit.register(process.terminate)
