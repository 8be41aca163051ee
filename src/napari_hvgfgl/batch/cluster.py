"""A study on a dask.distributed cluster: a task for each section.

Workers read the files and write the results themselves, so only paths and summaries travel.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from importlib.metadata import version
from time import sleep
from typing import Any

from napari_hvgfgl._version import __version__
from napari_hvgfgl.batch.planning import Task
from napari_hvgfgl.batch.section import Outcome, failure, section_steps
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.io.settings_file import StudySettings
from napari_hvgfgl.runtime.optional import require
from napari_hvgfgl.runtime.progress import Progress, Steps, finish

CONNECT_SECONDS = 15
POLL_SECONDS = 0.2


def cluster_steps(
    sections: Sequence[Task], study: StudySettings, address: str, force: bool
) -> Steps[list[Outcome]]:
    yield Progress("Connecting to the scheduler", 0)
    with closing(_connect(address)) as client:
        checked: set[str] = set()
        _check_workers(client, checked)
        # Not pure: dask must run a task again, and not hand back an earlier run's answer.
        futures = [
            client.submit(_task, section, study, force, __version__, pure=False)
            for section in sections
        ]
        while (done := sum(future.done() for future in futures)) < len(futures):
            if client.status != "running":
                break
            _check_workers(client, checked)
            stage = f"{done} of {len(futures)} done" if _has_workers(client) else "No workers yet"
            yield Progress(stage, done / len(futures))
            sleep(POLL_SECONDS)
        return [_collect(*pair) for pair in zip(sections, futures, strict=True)]


def _connect(address: str) -> Any:
    distributed = require("distributed", "Fitting on a cluster")
    cure = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.strip():  # dask would start a cluster of its own, or use a configured one
        raise InputError(f"The scheduler's address is empty. {cure}")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"No scheduler answers at {address} ({error}). {cure}") from error


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, AttributeError):  # the connection was lost a moment ago
        return False


def _check_workers(client: Any, checked: set[str]) -> None:
    """By plain Python, since a worker of another version may not even know our tasks."""
    try:
        new = list(client.nthreads().keys() - checked)
        found = client.run(version, "napari-hvgfgl", workers=new, on_error="return") if new else {}
    except (OSError, AttributeError):  # the connection was lost a moment ago
        return
    for address, theirs in found.items():
        if not isinstance(theirs, OSError):  # that worker has gone
            _check_version(address, theirs if isinstance(theirs, str) else "none", __version__)
    checked.update(new)


def _check_version(address: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise InputError(
            f"The worker {address} has version {theirs} of napari-hvgfgl, and this computer has "
            f"{ours}. Their results could differ. Install the same version on both."
        )


def _task(section: Task, study: StudySettings, force: bool, wanted: str) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(_: Progress) -> None:
        # dask cannot stop a running task, which could then overwrite a later run's result.
        if task.state == "cancelled":
            raise InputError("The study was interrupted. Run it again.")

    try:
        _check_version(worker.address, __version__, wanted)
        return finish(section_steps(section, study, force), stop_if_cancelled)
    except InputError as error:
        return failure(section, error)


def _collect(section: Task, future: Any) -> Outcome:
    from distributed import KilledWorker

    lost = InputError("The scheduler went away. Start it, and run the study again.")
    if not future.done() or future.cancelled():
        return failure(section, lost)
    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        cause = "Every worker that took this section died. Give the workers more memory."
        return failure(section, InputError(cause))
    except Exception as error:
        return failure(section, error)
    return outcome
