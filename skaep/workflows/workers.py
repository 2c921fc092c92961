"""Work on one recording, whose error and warnings travel back from its worker."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from joblib import Parallel, delayed

from ..core.threads import own_threads

Caught: TypeAlias = list[tuple[str, type[Warning]]]

_lock = threading.Lock()
_hook = ExitStack()
_caught: dict[int, Caught] = {}  # by thread


@dataclass(frozen=True)
class Outcome:
    """What the work returned or else raised, and each of its warnings once."""

    value: Any
    error: Exception | None
    warnings: Caught


def attempt(work: Callable[..., Any], *arguments: Any) -> Outcome:
    """Run work with its share of the threads, and keep whatever goes wrong."""
    value = failure = None
    with _collected_warnings() as caught, own_threads():
        try:
            value = work(*arguments)
        except Exception as error:
            failure = error
    return Outcome(value, failure, list(dict.fromkeys(caught)))


def attempt_until_failure(
    work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> list[Outcome]:
    """Attempt the tasks in order. After a failure, finish only those under way."""
    failed, outcomes = threading.Event(), []
    jobs = (delayed(attempt)(work, *task) for task in tasks if not failed.is_set())
    for outcome in Parallel(n_jobs, return_as="generator")(jobs):
        outcomes.append(outcome)
        if outcome.error is not None:
            failed.set()
    return outcomes


@contextmanager
def _collected_warnings() -> Iterator[Caught]:
    """Hold back this thread's warnings. The hook is global, so threads share one."""
    thread = threading.get_ident()
    with _lock:
        if not _caught:
            _install_hook()
        caught = _caught[thread] = []
    try:
        yield caught
    finally:
        with _lock:
            del _caught[thread]
            if not _caught:
                _hook.close()


def _install_hook() -> None:
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if (caught := _caught.get(threading.get_ident())) is None:
            show(message, category, *where)
        else:
            caught.append((str(message), category))

    _hook.enter_context(warnings.catch_warnings())
    for category in (UserWarning, RuntimeWarning):
        warnings.simplefilter("always", category)
    warnings.showwarning = collect  # type: ignore[assignment]
