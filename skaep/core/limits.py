"""The largest problems that skaep takes on."""

import math
import os

from .wording import is_offered, setting, worded

MAX_LAGS = 1_000_000
MAX_RESPONSES = 1_000
MAX_COMPONENTS = 5_000
MAX_VALUES = 200_000_000  # in any one array of float64, so 1.6 GB
# Of what grows with the problem. Python, its libraries and the buffers of a pass take
# up to 1.4 GB more, so that a job fits in 4 GB.
MAX_BYTES = 2.6e9
_VARIABLE = "SKAEP_MAX_GB"  # replaces it; worker processes inherit the environment


def max_bytes() -> float:
    """Return the memory that a problem may take, as the environment now sets it."""
    if not (given := os.environ.get(_VARIABLE, "").strip()):
        return MAX_BYTES
    try:
        gigabytes = float(given)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise ValueError(
            f"The environment variable {_VARIABLE} must be a positive number of "
            f"gigabytes, such as 8; got {given!r}. Unset it for {MAX_BYTES / 1e9:g} GB."
        )
    return gigabytes * 1e9


def check_size(
    *,
    n_lags: int = 1,
    n_responses: int = 1,
    n_components: int = 1,
    n_channels: int = 1,
    n_runs: int = 1,
    with_noise: bool = False,
) -> None:
    """Refuse a problem past the limits, before anything is allocated for it.

    ``with_noise`` counts the spectra that noise weights and errors need.
    """
    window = (
        f"Shorten the window ({setting('tmin')} and {setting('tmax')} are in seconds) "
        "or resample the recording."
    )
    columns = f"There are {n_responses:,} event types or other columns: " + worded(
        f"choose or pool them with {setting('event_id')}.",
        arrays="merge event types, or choose them with event_id in make_design."
        " X must be (n_times, n_features).",
    )
    basis = f"Use a smaller basis: lower {setting('samples_per_decade')}."
    for count, what, limit, remedy in (
        (n_lags, "lags", MAX_LAGS, window),
        (n_responses, "responses", MAX_RESPONSES, columns),
        (n_components, "components", MAX_COMPONENTS, basis),
    ):
        if count > limit:
            raise ValueError(
                f"The problem has {count:,} {what}, past the limit of {limit:,}. "
                + remedy
            )
    size, unknowns = n_responses * n_lags, n_responses * n_components
    # A lin-log basis has under 200 functions, and few designs have over 20 types.
    large_basis = basis if n_components > 200 else window
    many = columns if n_responses > 20 else ""
    # Each count, and how many arrays of that many values were measured at the peak.
    needs = [
        (n_components * n_lags, "components x lags", 12, large_basis),
        (unknowns**2, "pairs of unknowns", 7 if with_noise else 5, many or basis),
        (
            n_responses * size,
            "responses x responses x lags",
            45 if with_noise else 10,
            many or window,
        ),
        (
            n_channels * (size + with_noise * unknowns * n_components // 16),
            "channels x responses x lags",
            32 if with_noise else 10,
            f"Fit fewer channels at a time. {many or window}",
        ),
        (
            n_runs * size,
            "runs x responses x lags",
            4,
            "Give every sample of an unbroken stretch the same label in runs.",
        ),
    ]
    n_bytes = 8 * sum(count * copies for count, _, copies, _ in needs)
    if n_bytes > max_bytes():
        count, what, _, remedy = max(needs, key=lambda need: need[0] * need[2])
        if with_noise:
            plain = setting("noise", "white")
            plain += f" and {setting('assess', False)}" * is_offered("assess")
            remedy += " " + worded(
                f"Or use {plain}.", arrays="A plain fit without errors needs less."
            )
        check_memory(n_bytes, f"The problem has {count:,} {what}", remedy)


def check_memory(n_bytes: float, job: str, remedy: str) -> None:
    """Refuse a job that would take more memory than is allowed."""
    if n_bytes > (allowed := max_bytes()):
        raise ValueError(
            f"{job}, and would take {n_bytes / 1e9:,.1f} GB, past the limit of "
            f"{allowed / 1e9:g} GB. {remedy} If the computer has the memory, set the "
            f"environment variable {_VARIABLE}={math.ceil(n_bytes / 1e9)}."
        )
