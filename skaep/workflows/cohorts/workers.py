"""Work on one recording, whose error and warnings travel back from its worker."""

from __future__ import annotations

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing.process import BaseProcess
from typing import Any

from joblib import Parallel, delayed

from ...core.threads import own_threads
from ...core.wording import for_this_listener
from ..notices import collected_warnings

_SECONDS_BETWEEN_CHECKS = 0.2  # prompt to a person, and no load on the processor


@dataclass(frozen=True)
class Outcome:
    """What the work returned or else raised, and each of its warnings once."""

    value: Any
    error: Exception | None
    warnings: list[Warning]


def attempt(work: Callable[..., Any], *arguments: Any) -> Outcome:
    """Run work with its share of the threads, and keep whatever goes wrong."""
    _end_with_parent()
    value = failure = None
    with collected_warnings() as notices, own_threads():
        try:
            value = work(*arguments)
        except Exception as error:
            failure = error
    return Outcome(value, failure, notices)


def attempt_each(
    work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Outcome]:
    """Attempt ``work(*task)`` for each task with joblib, and yield outcomes in order.

    The workers word their messages as the caller does, and end when it ends.
    """
    work = for_this_listener(work)
    # The initializer also reaches workers that are never given a task.
    pool = partial(Parallel, n_jobs, initializer=_end_with_parent)
    try:
        parallel = pool(return_as="generator")
    except ValueError:  # the multiprocessing backend only returns a whole list
        parallel = pool()
    yield from parallel(delayed(attempt)(work, *task) for task in tasks)


def attempt_until_failure(
    work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Outcome]:
    """Attempt the tasks in order. After a failure, finish only those under way."""
    failed, outcomes = threading.Event(), []
    wanted = (task for task in tasks if not failed.is_set())
    for outcome in attempt_each(work, wanted, n_jobs):
        outcomes.append(outcome)
        if outcome.error is not None:
            failed.set()
    return outcomes


@cache
def _end_with_parent() -> None:
    """Make one of joblib's worker processes exit when the program that it serves does.

    A killed program cannot stop its workers, and they would hold their memory for
    minutes. Other processes are left alone, since they may be meant to live on.
    """
    parent = multiprocessing.parent_process()
    if parent and multiprocessing.current_process().name.startswith("LokyProcess"):
        threading.Thread(target=_exit_after, args=[parent], daemon=True).start()


def _exit_after(parent: BaseProcess) -> None:
    if os.name == "nt":
        parent.join()
    else:  # loky gives nothing to wait on here, but an orphan gets a new parent
        while os.getppid() == parent.pid:
            time.sleep(_SECONDS_BETWEEN_CHECKS)
    os._exit(1)
