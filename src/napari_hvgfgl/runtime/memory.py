"""Refuses a job that cannot fit in memory, before it starts."""

from __future__ import annotations

from pathlib import Path

import psutil

from napari_hvgfgl.data.errors import InputError

CONTAINER = Path("/sys/fs/cgroup")  # Linux: a container's share is less than the machine's


def free_bytes() -> int:
    free = int(psutil.virtual_memory().available)
    try:
        allowed = int((CONTAINER / "memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, allowed - psutil.Process().memory_info().rss)


def check_memory(needed: int, subject: str, cure: str) -> None:
    if needed > (free := free_bytes()):
        raise InputError(
            f"Fitting {subject} needs about {needed / 1e9:.1f} GB of memory, but "
            f"{max(free, 0) / 1e9:.1f} GB is free. {cure}"
        )
