"""Work on a dask.distributed cluster: a task for each item.

Workers read the files and write the results themselves, so only paths and summaries travel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from importlib.metadata import version
from time import sleep
from typing import Any, TypeVar

from napari_hvgfgl._version import __version__
from napari_hvgfgl.batch.faults import as_input_error
from napari_hvgfgl.data.errors import InputError
from napari_hvgfgl.runtime.optional import require
from napari_hvgfgl.runtime.progress import Progress, Steps, finish

CONNECT_SECONDS = 15
POLL_SECONDS = 0.2
SCHEDULER_LOST = "The scheduler went away. Start it, and run this again."

T = TypeVar("T")


def cluster_steps(
    jobs: Sequence[Callable[[], Steps[T]]], address: str
) -> Steps[list[T | InputError]]:
    """Each job's outcome, or why the cluster could not give one."""
    yield Progress("Connecting to the scheduler", 0)
    with closing(_connect(address)) as client:
        checked: set[str] = set()
        _check_workers(client, checked)
        # In a partial, or dask would look for its own keys and tasks among the arguments.
        # Not pure: dask must run a task again, and not hand back an earlier run's answer.
        waiting = {
            number: client.submit(partial(_run_on_worker, job, __version__), pure=False)
            for number, job in enumerate(jobs)
        }
        answers: dict[int, T | InputError] = {}
        while True:
            # Fetched at once, since a worker that dies takes its finished answers with it.
            for number in [number for number, future in waiting.items() if future.done()]:
                answers[number] = _collect(waiting.pop(number))
            if not waiting or client.status != "running":
                break
            _check_workers(client, checked)
            done = f"{len(answers)} of {len(jobs)} done"
            stage = done if _has_workers(client) else "No workers yet"
            yield Progress(stage, len(answers) / len(jobs))
            sleep(POLL_SECONDS)
    return [answers.get(number, InputError(SCHEDULER_LOST)) for number in range(len(jobs))]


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


def _run_on_worker(job: Callable[[], Steps[T]], wanted_version: str) -> T:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(_: Progress) -> None:
        # dask cannot stop a running task, which could then overwrite a later run's result.
        if task.state == "cancelled":
            raise InputError("The work was interrupted. Run it again.")

    _check_version(worker.address, __version__, wanted_version)
    return finish(job(), stop_if_cancelled)


def _collect(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return InputError("Every worker that took this file died. Give the workers more memory.")
    except Exception as error:
        is_lost = future.cancelled() or future.client.status != "running"
        return InputError(SCHEDULER_LOST) if is_lost else as_input_error(error)
