"""The columns of ``X``: event types, their polarity, and covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...core.exceptions import warn_of_input
from ...core.limits import MAX_RESPONSES, check_size
from ...core.types import BoolArray, FloatArray, IntArray
from ...core.wording import quoted, setting, worded
from .labels import Code, EventId, Events, requested_codes, require_code, unmasked

Covariates: TypeAlias = (
    Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]] | None
)
Polarity: TypeAlias = Literal["alternating"] | Mapping[Code, int] | None
# For each response, the indices of its events, and its value at each of them.
Columns: TypeAlias = dict[str, tuple[IntArray, NDArray[Any]]]

# Fewer events than this can all fall on another type's samples by chance.
_EVENTS_TO_BE_NESTED = 10


def required_labels(events: Events, event_id: EventId) -> dict[str, list[str]]:
    """Return the labels that each response takes, refusing a code that is absent."""
    requested = requested_codes(events, event_id)
    if not requested or not all(requested.values()):
        raise ValueError(f"event_id={event_id!r} selects no events.")
    check_number_of_types(len(requested))
    found, keyword = events.distinct, setting("event_id")
    return {
        name: [label for code in codes for label in require_code(code, found, keyword)]
        for name, codes in requested.items()
    }


def check_number_of_types(n_types: int) -> None:
    """Refuse more event types than can be fitted, with the likely cause."""
    if n_types > MAX_RESPONSES:
        raise ValueError(
            f"The event types would give {n_types:,} responses, past the limit of "
            f"{MAX_RESPONSES:,}. Choose or pool them with {setting('event_id')}. Codes "
            "that number the trials, or come from an analogue channel, are not types."
        )


def event_columns(
    events: Events, labels: dict[str, list[str]], files: IntArray | None = None
) -> Columns:
    """Return a column for each response, with a 1 at each event that has its labels.

    ``files`` says which recording each event belongs to, if there are several.
    """
    check_number_of_types(len(labels))
    members = {name: events.indices(own) for name, own in labels.items()}
    if len(members) > 1:
        samples = events.samples
        if files is not None:  # keep the recordings' samples apart
            samples = samples + files * (np.ptp(samples) + 1)
        _warn_if_shared(labels, members, samples)
    return {name: (at, np.ones(len(at), np.int8)) for name, at in members.items()}


def _warn_if_shared(
    labels: dict[str, list[str]], members: dict[str, IntArray], samples: IntArray
) -> None:
    """Warn of sounds that count in two responses, by one code or by two markers.

    Averaging would give each its own response. A regression divides the EEG between
    them, so that one becomes a difference.
    """
    names, indices = list(members), np.concatenate(list(members.values()))
    if np.all(np.diff(np.sort(samples[indices]))):
        return
    distinct, rows = np.unique(samples[indices], return_inverse=True)
    columns = np.repeat(np.arange(len(names)), [len(at) for at in members.values()])
    present = sparse.csc_array(
        (np.ones(len(rows)), (rows, columns)), shape=(len(distinct), len(names))
    ).sign()
    together = (present.T @ present).toarray()
    counts = together.diagonal()
    for i, j in np.argwhere(np.triu(together, 1)):
        fewer, more = sorted((i, j), key=counts.__getitem__)
        part, whole = names[fewer], names[more]
        if shared := [label for label in labels[part] if label in labels[whole]]:
            how = f"{whole!r} and {part!r} both take the events {quoted(shared)}"
        elif _EVENTS_TO_BE_NESTED <= together[i, j] == counts[fewer] < counts[more]:
            how = f"Every {part!r} event falls on the sample of a {whole!r} event"
        else:
            continue
        warn_of_input(
            f"{how}. Responses add up, so {part!r} is only the difference that those "
            f"events make to {whole!r}, and not their whole response.",
            "Unless that is meant, give each sound one type, and combine the "
            "responses afterwards.",
            responses=[whole, part],
        )
        return


def without_events(columns: Columns, dropped: BoolArray) -> Columns:
    """Take the marked events out of every column."""
    return {
        name: (members[~dropped[members]], values[~dropped[members]])
        for name, (members, values) in columns.items()
    }


def polarity_columns(
    types: Columns, polarity: Polarity, events: Events, runs: IntArray
) -> Columns:
    """Return each type's events with their sign.

    If the two polarities evoke ``a`` and ``b``, an event of sign ``s`` evokes
    ``(a + b) / 2 + s (a - b) / 2``. So beside these columns, whose responses are
    the half-differences, those of ``types`` become the half-sums.
    """
    if polarity is None:
        return {}
    if isinstance(polarity, Mapping):
        signs = _signs_by_code(polarity, events)
        signed = {name: (at, signs[at]) for name, (at, _) in types.items()}
    elif isinstance(polarity, str) and polarity == "alternating":
        signed = {
            name: (at, _alternating(events.samples[at], runs[at]))
            for name, (at, _) in types.items()
        }
    else:
        raise ValueError(
            "polarity must be 'alternating' or a dict of code: +1 or -1, got "
            f"{polarity!r}. Pass a sign per event as covariates={{'polarity': signs}}."
        )
    signed = {name: column for name, column in signed.items() if column[1].any()}
    if not signed:
        given = worded(f"polarity={polarity!r}", command=setting("polarity"))
        raise ValueError(f"{given} concerns no event in {setting('event_id')}.")
    for name, (_, values) in signed.items():
        if np.unique(values).tolist() != [-1, 1]:
            raise ValueError(
                f"{name!r} needs events of both polarities, and a sign for each of "
                "its codes. Pool the two codes in one response, as in "
                + worded(
                    "event_id={'click': [1, 2]}, polarity={1: +1, 2: -1}.",
                    command="--event-id click=1,2 --polarity 1,2.",
                )
            )
    return {f"{name}/difference": column for name, column in signed.items()}


def _signs_by_code(polarity: Mapping[Code, int], events: Events) -> IntArray:
    signs = np.zeros(len(events), np.int8)
    for code, sign in polarity.items():
        if sign not in (-1, 1):
            raise ValueError(f"polarity[{code!r}] must be +1 or -1, got {sign!r}.")
        labels = require_code(code, events.distinct, setting("polarity"))
        signs[events.indices(labels)] = sign
    return signs


def _alternating(samples: IntArray, runs: IntArray) -> IntArray:
    """Return +1 and -1 in turn, in order of time, from the start of each run."""
    order = np.lexsort((samples, runs))
    first_of_run = np.searchsorted(runs[order], runs[order])
    signs = np.zeros(len(order), np.int8)
    signs[order] = 1 - 2 * ((np.arange(len(order)) - first_of_run) % 2)
    return signs


def covariate_columns(
    covariates: Any, selected: BoolArray, files: IntArray, n_files: int
) -> Columns:
    """Return a column for each covariate, which scales a response event by event.

    ``selected`` marks the events in ``event_id``, and ``files`` says which of the
    recordings each event belongs to.
    """
    if covariates is None:
        return {}
    columns = {}
    for name, values in _by_name(covariates).items():
        per_file = isinstance(values, list | tuple) and any(map(np.ndim, values))
        if not per_file:
            columns[name] = _per_event(name, values, selected)
        elif len(values) == n_files:
            parts = enumerate(values)
            columns[name] = np.concatenate(
                [_per_event(name, part, selected[files == i]) for i, part in parts]
            )
        else:
            raise ValueError(
                f"Covariate {name!r} has values for {len(values)} runs, but there "
                f"are {n_files}."
            )
    return {name: (np.flatnonzero(c), c[c != 0]) for name, c in columns.items()}


def _by_name(covariates: Any) -> dict[str, Any]:
    per_file = isinstance(covariates, list | tuple)
    tables = covariates if per_file else [covariates]
    if not tables or not all(hasattr(table, "items") for table in tables):
        raise TypeError(
            "covariates must be a dict or DataFrame of name: one value per event, or "
            f"a list of these with one per run, got a {type(covariates).__name__}."
        )
    if any(set(table) != set(tables[0]) for table in tables):
        raise ValueError(
            f"Every run needs the same covariates, got {[list(t) for t in tables]}."
        )
    if per_file:
        return {str(name): [table[name] for table in tables] for name in tables[0]}
    return {str(name): values for name, values in covariates.items()}


def _per_event(name: str, given: ArrayLike, selected: BoolArray) -> FloatArray:
    try:
        values = unmasked(given)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Covariate {name!r} must hold numbers ({error}). Give categories their "
            "own event codes."
        ) from None
    if values.shape not in [selected.shape, (selected.sum(),)]:
        raise ValueError(
            f"Covariate {name!r} has shape {values.shape}, but needs one value for "
            f"each of the {len(selected)} events."
        )
    column = np.zeros(len(selected))
    column[slice(None) if len(values) == len(selected) else selected] = values
    column[np.isnan(column) & ~selected] = 0
    if not np.isfinite(column).all():
        raise ValueError(
            f"Covariate {name!r} is masked, NaN or infinite at event "
            f"{np.argmin(np.isfinite(column))}. Use 0 where it does not apply."
        )
    return column


def merge_columns(*groups: Columns) -> Columns:
    """Put groups of columns side by side, refusing a name that occurs twice."""
    merged: Columns = {}
    for group in groups:
        if shared := [name for name in group if name in merged]:
            raise ValueError(
                f"Two responses would be named {quoted(shared)}. Rename the covariate, "
                "the regressor or the event type."
            )
        merged |= group
    check_size(n_responses=len(merged))
    return merged
