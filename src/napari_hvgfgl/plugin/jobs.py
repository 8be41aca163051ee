"""Runs one slow job at a time in a worker thread, and reports back on the main thread."""

from __future__ import annotations

import gc
import logging
import sys
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from threading import Event
from typing import Any, Generic, TypeVar

from napari.qt.threading import thread_worker
from qtpy.QtCore import QObject, Qt, QThreadPool, Signal

from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.runtime.progress import Progress, Steps

T = TypeVar("T")

# Drawing a frame gives up the interpreter lock at each of hundreds of OpenGL calls. Beside a busy
# worker, Python's usual wait of 5 ms to get it back would add up to seconds.
SWITCH_SECONDS = 1e-4
PREVIEW_SECONDS = 1.0  # the longest that a worker waits for its preview to be put on show

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Job(Generic[T]):
    doing: str  # such as "Fitting"
    steps: Steps[T]
    done: Callable[[T], object]
    cancelled: Event = field(default_factory=Event)
    previewed: Event = field(default_factory=Event)


@dataclass(frozen=True)
class Failure:
    message: str


class Runner(QObject):
    """Cancelling answers at once: the worker winds down unheard, and the next job waits for it."""

    progressed = Signal(object)  # a Progress
    failed = Signal(str)
    job_changed = Signal()
    cancelled = Signal(str)  # what the job was doing

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.job: Job[Any] | None = None
        self._in_worker: Job[Any] | None = None

    def start(self, job: Job[Any]) -> None:
        """Run a job in place of the present one."""
        self.cancel()
        self.job = job
        self.job_changed.emit()
        self._launch()

    def cancel(self) -> None:
        if self.job is not None:
            self.job.cancelled.set()
            self.cancelled.emit(self.job.doing)
            self._end()

    def abandon(self) -> None:
        """Cancel without a signal, for when the listeners may no longer exist."""
        if self.job is not None:
            self.job.cancelled.set()
        self.job = None

    def _end(self) -> None:
        self.job = None
        self.job_changed.emit()

    def _launch(self) -> None:
        if self._in_worker is not None or self.job is None:
            return
        self._in_worker = self.job
        _responsiveness.enter()
        pool = QThreadPool.globalInstance()  # on one core it has one thread, which a fit would hold
        pool.setMaxThreadCount(max(pool.maxThreadCount(), pool.activeThreadCount() + 1))
        worker = thread_worker(_Work(_drive, self.job))()
        # A closing viewer ends its workers between two steps, and the job must clear up then too.
        worker.aborted.connect(self.job.steps.close, Qt.ConnectionType.DirectConnection)
        worker.yielded.connect(self._on_yielded)
        worker.returned.connect(self._on_returned)
        worker.finished.connect(_responsiveness.leave)
        worker.finished.connect(self._on_finished)
        worker.start()

    def _on_yielded(self, progress: Progress) -> None:
        if self.job is self._in_worker:
            self.progressed.emit(progress)
        if self._in_worker is not None and progress.preview is not None:
            self._in_worker.previewed.set()

    def _on_returned(self, outcome: object) -> None:
        job = self.job
        if job is None or job is not self._in_worker:
            return
        if isinstance(outcome, Failure):
            self.failed.emit(outcome.message)
        else:
            job.done(outcome)

    def _on_finished(self) -> None:
        if self.job is self._in_worker:
            self._end()
        self._in_worker = None
        self._launch()


class _Work(partial[Any]):
    """napari prints a worker's function when it asks whether to close in spite of it."""

    def __str__(self) -> str:
        return f"HV-GFGL: {self.args[0].doing.lower()}"


def _drive(job: Job[T]) -> Generator[Progress, None, T | Failure | None]:
    """Failures are returned, because a generator worker swallows torch's RuntimeError."""
    try:
        with closing(job.steps):
            while not job.cancelled.is_set():
                progress = next(job.steps)
                job.previewed.clear()
                yield progress
                if progress.preview is not None:  # leave the processor to the window meanwhile
                    job.previewed.wait(PREVIEW_SECONDS)
    except StopIteration as end:
        outcome: T = end.value
        return outcome
    except Exception as error:
        log.info("%s failed", job.doing, exc_info=True)
        return Failure(_in_words(job.doing, error))
    return None


def _in_words(doing: str, error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{doing} ran out of memory. Close other programs, or tick fewer metabolites."
    return f"{doing} failed unexpectedly ({type(error).__name__}: {error}). Nothing was lost."


class _Responsiveness:
    """Keeps our workers from holding the interpreter, and so the window, for long.

    While any runs, threads switch sooner, and the garbage collector passes over older objects:
    a search of napari's million takes a third of a second, and importing torch sets off several.
    """

    def __init__(self) -> None:
        self._workers = 0
        self._usual = sys.getswitchinterval()

    def enter(self) -> None:
        self._workers += 1
        sys.setswitchinterval(SWITCH_SECONDS)
        gc.freeze()

    def leave(self) -> None:
        self._workers -= 1
        if not self._workers:
            sys.setswitchinterval(self._usual)
            gc.unfreeze()


_responsiveness = _Responsiveness()
