"""Long jobs are generators, so the caller owns the loop. Closing one cancels it."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from napari_hvgfgl.data.result import Result

T = TypeVar("T")
Report = TypeVar("Report")


@dataclass(frozen=True)
class Progress:
    """How far a job has come."""

    stage: str
    fraction: float  # of the whole job, from 0 to 1
    device: str | None = None
    elbo: float | None = None  # the published methods only
    preview: Callable[[], Result] | None = None  # the fit so far; call it before the next step


Steps = Generator[Progress, None, T]
Pausing = Generator[None, None, T]  # work that pauses now and then, and has nothing to report


def finish(steps: Steps[T], watch: Callable[[Progress], object] | None = None) -> T:
    """Run a job to its end.

    Parameters
    ----------
    steps : generator
        From `fit_steps` or `read_steps`.
    watch : callable, optional
        It is given each `Progress`.

    Returns
    -------
    object
        The job's outcome.

    Examples
    --------
    >>> stages = []
    >>> result = hv.finish(hv.fit_steps(images), lambda now: stages.append(now.stage))
    """
    try:
        while True:
            progress = next(steps)
            if watch is not None:
                watch(progress)
    except StopIteration as end:
        outcome: T = end.value
        return outcome
    finally:
        steps.close()


def map_progress(
    steps: Generator[Report, None, T], change: Callable[[Report], Progress]
) -> Steps[T]:
    """The same job, with `change` applied to each of its reports."""
    with closing(steps):
        while True:
            try:
                progress = next(steps)
            except StopIteration as end:
                outcome: T = end.value
                return outcome
            yield change(progress)


def reporting(work: Pausing[T], progress: Progress) -> Steps[T]:
    """Do the work, giving the caller a chance to cancel at each of its pauses."""
    return map_progress(work, lambda _: progress)


def counting(work: Pausing[T], stage: str, expected_pauses: int) -> Steps[T]:
    """Do the work, and report at each pause what fraction of the expected ones has passed."""
    pauses = count(1)
    return map_progress(work, lambda _: Progress(stage, min(next(pauses) / expected_pauses, 1)))


def without_pauses(work: Pausing[T]) -> T:
    """Do work that is known to be short."""
    return finish(reporting(work, Progress("", 0)))


def within(steps: Steps[T], start: float, end: float) -> Steps[T]:
    """A job as the stretch of a longer job that runs from one fraction to another."""
    return map_progress(
        steps, lambda now: replace(now, fraction=start + (end - start) * now.fraction)
    )


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
