"""The arrays that make up a `Quality`, for combining and storing it."""

from __future__ import annotations

import numpy as np

from ..core.assess.findings import Findings
from ..core.basis.terms import Terms
from ..core.types import FloatArray
from .quality import Quality, rows_of


def findings_of(quality: Quality, terms: Terms) -> Findings:
    """Return the errors from which ``quality`` can be built again.

    ``terms`` are the windows and bases of the responses. The result has those of the
    covariance, which for a large model without a basis is on the default lin-log one.
    Its ``cross`` is a single 0 if the responses are independent.
    """
    rows = quality._rows
    if terms.space is None and rows is not None:
        terms = terms.on_lin_log_bases()
    expected = rows_of(terms)
    if (
        quality._window != terms.window
        or quality._lags != [(lags.start, lags.stop) for lags in terms.lags]
        or np.shape(rows) != np.shape(expected)  # type: ignore[arg-type]
        or not (rows is None or expected is None or np.allclose(rows, expected))
    ):
        raise ValueError(
            "responses.quality has other windows or another basis than the responses, "
            "so it is from another fit. Put their own back, or set it to None."
        )
    return Findings(
        terms,
        quality._covariance,
        None if quality._cross is None else np.asarray(quality._cross),
        quality.std**2,
        quality._rounding,
        quality._n_independent,
    )


def own_rows(terms: Terms, response: int) -> FloatArray:
    """Return the waveform of each of a response's coefficients, on all the lags."""
    term = terms.each[response]
    if term.basis is None:
        return np.eye(terms.window.n_lags)
    rows = np.zeros((terms.n_components, terms.window.n_lags))
    rows[: term.basis.n_components, terms.lags[response]] = term.basis.components
    return rows


def lag_covariance(
    covariance: FloatArray, left: FloatArray, right: FloatArray
) -> FloatArray:
    """Return two waveforms' covariance at each lag, from that of their coefficients.

    ``covariance`` is (n_channels, n, n), and the bases are (n, n_lags).
    """
    return np.array([np.einsum("il,il->l", left, each @ right) for each in covariance])


def lag_variance(covariance: FloatArray, terms: Terms) -> FloatArray:
    """Return each response's variance, as (n_channels, n_responses, n_lags)."""
    if terms.space is None:
        return np.maximum(np.einsum("...ii->...i", covariance), 0)
    out = np.zeros((*covariance.shape[:2], terms.window.n_lags))
    for k in range(len(terms)):
        rows = own_rows(terms, k)
        out[:, k] = lag_covariance(covariance[:, k], rows, rows)
    return np.maximum(out, 0)
