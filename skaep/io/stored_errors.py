"""The errors in a file of responses; see docs/files.md."""

from __future__ import annotations

import zipfile
from typing import Any

import numpy as np

from ..core.assess.findings import Findings
from ..core.basis.terms import Terms
from ..core.types import FloatArray
from ..stats.error_parts import findings_of, lag_variance, own_rows
from ..stats.group import GroupQuality
from ..stats.quality import Quality
from .archive import check_values, read_shaped


def fingerprint(components: FloatArray) -> float:
    """Reduce a basis to a number that changes if any of its functions does."""
    left, right = (np.cos(np.sqrt(np.arange(size))) for size in components.shape)
    return float(left @ components @ right)


def check_fingerprint(components: FloatArray, saved: float) -> None:
    """Refuse a basis that differs from the one that was saved."""
    if not np.isclose(fingerprint(components), saved, 1e-6, 1e-6):
        raise ValueError(
            "the basis rebuilt from its header is not the one it was saved with, so "
            "the results would be wrong."
        )


def pack_errors(
    quality: Quality, terms: Terms
) -> tuple[dict[str, Any], dict[str, FloatArray]]:
    """Return the header's ``errors``, and the arrays that go with it."""
    found = findings_of(quality, terms)
    if isinstance(quality, GroupQuality):
        check_values("people", quality.people.shape)
        described: dict[str, Any] = {"kind": "people", "n_people": len(quality.people)}
        return described, {"people": quality.people.astype("<f8")}
    check_values("covariance", found.covariance.shape)
    rows, columns = np.triu_indices(found.terms.n_components)
    arrays = {
        "covariance": found.covariance[..., rows, columns].astype("<f8"),
        "rounding": found.rounding.astype("<f8"),
    }
    described = {
        "kind": "noise",
        "n_independent": quality.n_independent,
        "n_replicates": 0 if quality.replicates is None else len(quality.replicates),
        "between": "unknown" if found.cross is None else "independent",
        "lin_log": None,
        "warnings": quality.warnings,
    }
    if quality._has_offset:
        described["has_offset"] = True
    if np.ptp(quality._n_independent):
        described["n_independent_each"] = quality._n_independent.tolist()
    if found.terms is not terms:
        described["lin_log"] = [
            fingerprint(own_rows(found.terms, k)) for k in range(len(terms))
        ]
        arrays["std"] = quality.std.astype("<f8")
    if found.cross is not None and found.cross.ndim:
        first, second = np.triu_indices(len(terms), 1)
        described["between"] = "stored"
        arrays["cross"] = found.cross[:, first, :, second].astype("<f4")
    if quality.replicates is not None:
        check_values("replicates", quality.replicates.shape)
        arrays["replicates"] = terms.compress(quality.replicates).astype("<f8")
    return described, arrays


def unpack_errors(
    described: dict[str, Any], archive: zipfile.ZipFile, coef: FloatArray, terms: Terms
) -> Quality:
    """Rebuild the errors of the responses that ``coef`` and ``terms`` describe."""
    shape = (*coef.shape[:2], terms.window.n_lags)
    if described["kind"] == "people":
        if (n_people := described["n_people"]) < 2:
            raise ValueError(f"its number of people, {n_people}, is damaged.")
        if terms.space is not None:
            check_values("covariance", (*coef.shape, coef.shape[2]))
        people = read_shaped(archive, "people", (n_people, *coef.shape))
        return GroupQuality(people, terms)
    if described["kind"] != "noise":
        raise ValueError(f"its kind of errors, {described['kind']!r}, is unknown.")
    own = terms
    if described["lin_log"] is not None:
        own = terms.on_lin_log_bases()
        for k in range(len(own)):
            check_fingerprint(own_rows(own, k), described["lin_log"][k])
    covariance = _covariance(archive, len(coef), own)
    findings = Findings(
        own,
        covariance,
        _cross(described["between"], archive, covariance),
        lag_variance(covariance, terms)
        if own is terms
        else read_shaped(archive, "std", shape) ** 2,
        read_shaped(archive, "rounding", shape[:2]),
        _n_independent(described, shape[:2]),
    )
    replicates = None
    if count := described["n_replicates"]:
        check_values("replicates", (count, *shape))
        parts = read_shaped(archive, "replicates", (count, *coef.shape))
        replicates = terms.expand(parts)
    return Quality(
        terms.expand(coef),
        findings,
        has_basis=terms.space is not None,
        replicates=replicates,
        warnings=[str(warning) for warning in described["warnings"]],
        has_offset=bool(described.get("has_offset")),
    )


def _n_independent(described: dict[str, Any], shape: tuple[int, ...]) -> FloatArray:
    """Return each channel's and response's number, or else the one that they share."""
    shared = np.full(shape, float(described["n_independent"]))
    each = np.array(described.get("n_independent_each", shared), float)
    if each.shape != shape:
        raise ValueError("its numbers of sweeps do not fit its channels and responses.")
    return each


def _covariance(archive: zipfile.ZipFile, n_channels: int, terms: Terms) -> FloatArray:
    """Fill in each response's symmetric matrix from its upper triangle."""
    size, traces = terms.n_components, (n_channels, len(terms))
    check_values("covariance", (*traces, size, size))
    upper = read_shaped(archive, "covariance", (*traces, size * (size + 1) // 2))
    rows, columns = np.triu_indices(size)
    out = np.empty((*traces, size, size))
    out[..., rows, columns] = out[..., columns, rows] = upper
    return out


def _cross(
    between: str, archive: zipfile.ZipFile, covariance: FloatArray
) -> FloatArray | None:
    """Return the covariance between responses, laid out as `Findings` has it."""
    if between != "stored":
        return {"unknown": None, "independent": np.zeros(())}[between]
    n_channels, n_responses, size, _ = covariance.shape
    shape = n_channels, n_responses, size, n_responses, size
    check_values("cross", shape)
    first, second = np.triu_indices(n_responses, 1)
    pairs = read_shaped(archive, "cross", (len(first), n_channels, size, size), "<f4")
    out: Any = np.empty(shape, np.float32)
    out[:, first, :, second], out[:, second, :, first] = pairs, pairs.swapaxes(-1, -2)
    each = np.arange(n_responses)
    out[:, each, :, each] = covariance.swapaxes(0, 1)
    return out
