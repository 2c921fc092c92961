"""The versioned ``.npz`` file that holds responses; see docs/files.md."""

from __future__ import annotations

import json
import math
import os
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from .. import __version__
from ..core.assess.errors import Errors, noise_dof, rows_of
from ..core.basis.subspace import Subspace
from ..core.basis.terms import Term, Terms
from ..core.basis.tones import Tones, check_frequencies
from ..core.exceptions import Notice, RecordingWarning
from ..core.limits import MAX_VALUES, check_size
from ..core.types import FloatArray
from ..core.window import Window
from ..estimators.bases import LinLogRRCBasis
from ..stats.group import SMALLEST_GROUP, GroupQuality, Sizes
from ..stats.quality import Quality
from .files import atomic_path, naming_failures

FORMAT = "skaep-responses"
VERSION = 3
_BASIS_PARAMETERS = ("samples_per_decade", "rolloff", "tail")
_MAX_HEADER_BYTES = 2**26
_OTHER_FORMATS = (".fif", ".fif.gz", ".csv", ".tsv", ".mat", ".h5", ".html", ".png")


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fitted responses, with their channels, events and settings.

    ``coef`` is ``(n_channels, n_responses, n_components)``, in the fitted ``basis``
    or, without one, at each lag. The rows of ``summary`` name the responses.

    ``windows`` gives each response its own window, and ``first_lag`` is then the start
    of their span. ``basis`` may be a list with one basis a response, and ``coef`` is
    padded with zeros: after a smaller basis, or else outside a response's own window.
    ``shift`` is that of a `Window`, and ``tones`` those of a `Term`.
    """

    coef: FloatArray
    basis: LinLogRRCBasis | list[LinLogRRCBasis] | None
    first_lag: int
    info: mne.Info
    summary: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Notice]
    # The defaults also serve older pickles.
    windows: list[Window] | None = None
    shift: float = 0.0
    tones: Tones = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.2.0 and before hold the warnings as plain text.
        vars(self).update(state, warnings=[*map(Notice.of, state["warnings"])])

    @property
    def names(self) -> list[str]:
        """The names of the responses."""
        return self.summary.index.tolist()

    @property
    def naves(self) -> list[int]:
        """Each Evoked's ``nave``: the events used, unless the summary has another."""
        return self.summary["nave" if "nave" in self.summary else "used"].tolist()

    @property
    def n_lags(self) -> int:
        """The number of samples in the span of all the responses."""
        if self.windows is not None:
            return Window.spanning(self.windows).n_lags
        basis = self.basis_of(0)
        return (self.coef if basis is None else basis.components_).shape[-1]

    @property
    def span(self) -> Window:
        """The shortest window that holds all the responses."""
        return Window(self.first_lag, self.n_lags, self.info["sfreq"], self.shift)

    @property
    def times(self) -> FloatArray:
        """The time of each lag of the span, in seconds."""
        return self.span.times

    def window_of(self, response: int) -> Window:
        """Return one response's own window."""
        return self.span if self.windows is None else self.windows[response]

    def basis_of(self, response: int) -> LinLogRRCBasis | None:
        """Return one response's own basis."""
        return self.basis[response] if isinstance(self.basis, list) else self.basis

    def coef_of(self, response: int) -> FloatArray:
        """Return one response's coefficients without padding, a row a channel."""
        basis = self.basis_of(response)
        if basis is None:
            return self.coef[:, response, self.span.locate(self.window_of(response))]
        return self.coef[:, response, : basis.n_components_]

    def latencies_of(self, response: int) -> FloatArray:
        """Return the latency of each of a response's coefficients, in seconds."""
        basis = self.basis_of(response)
        if basis is None:
            return self.window_of(response).times
        return basis.latencies_ + self.shift / self.info["sfreq"]

    def waveform_of(self, response: int) -> FloatArray:
        """Return one response on its own window, a row a channel."""
        coef, basis = self.coef_of(response), self.basis_of(response)
        return coef if basis is None else coef @ basis.components_

    def terms(self) -> Terms:
        """Return the windows and bases, which map coefficients to waveforms."""
        bases = map(self.basis_of, range(len(self.summary)))
        spaces = [basis and Subspace(basis.components_) for basis in bases]
        return Terms(
            [
                Term(k, self.window_of(k), space, tones=self.tones)
                for k, space in enumerate(spaces)
            ]
        )

    def response(self) -> FloatArray:
        """Return ``(n_channels, n_responses, n_lags)``, zero outside own windows."""
        return self.terms().expand(self.coef)


def write_estimate(
    estimate: Estimate,
    path: str | os.PathLike[str],
    *,
    overwrite: bool,
    quality: Quality | None = None,
) -> None:
    """Write the oldest version of the format that holds all of this."""
    if os.fspath(path).lower().endswith(_OTHER_FORMATS):
        raise ValueError(
            f"{os.fspath(path)} is named as another format, but save writes skaep's "
            "own. End the name in .npz. For FIF, use "
            "mne.write_evokeds(path, list(responses.values()))."
        )
    basis = estimate.basis
    header = {
        "format": FORMAT,
        "version": 1,
        "written_by": __version__,
        "responses": estimate.names,
        "first_lag": estimate.first_lag,
        "n_lags": estimate.n_lags,
        "basis": [*map(_describe, basis)]
        if isinstance(basis, list)
        else _describe(basis),
        "info": estimate.info.to_json_dict(),
        "summary": estimate.summary.to_dict("list"),
        "settings": estimate.settings,
        **describe_warnings(estimate.warnings),
    }
    arrays: dict[str, Any] = {}
    if estimate.windows is not None:
        windows = [[window.first_lag, window.n_lags] for window in estimate.windows]
        header |= {"version": 2, "windows": windows}
    if quality is not None:
        try:
            errors, arrays = pack_errors(quality, estimate.terms())
        except ValueError as error:
            raise ValueError(
                f"The errors cannot be saved in {os.fspath(path)}: {error} "
                "errors=False saves the coefficients alone."
            ) from error
        header |= {"version": 2, "errors": errors}
    if estimate.shift or estimate.tones or getattr(quality, "sizes", None):
        header |= {"version": 3, "shift": estimate.shift, "tones": estimate.tones}
    text = json.dumps(header, separators=(",", ":"), default=_plain)
    with atomic_path(path, overwrite=overwrite) as scratch, scratch.open("wb") as file:
        np.savez_compressed(
            file,
            header=np.frombuffer(text.encode("ascii"), np.uint8),
            coef=np.ascontiguousarray(estimate.coef, "<f8"),
            **arrays,
        )


def _plain(value: np.generic) -> Any:
    return value.item()


def _describe(basis: LinLogRRCBasis | None) -> dict[str, Any] | None:
    if basis is None:
        return None
    parameters = {name: getattr(basis, name) for name in _BASIS_PARAMETERS}
    number = fingerprint(basis.components_)
    return {"kind": "linlog-rrc", **parameters, "fingerprint": number}


def describe_warnings(notices: Sequence[str]) -> dict[str, Any]:
    """Keep the texts as every version reads them, and their fields beside them."""
    fields = [vars(Notice.of(notice)) for notice in notices]
    return {"warnings": notices} | ({"warning_fields": fields} if fields else {})


def rebuild_warnings(described: dict[str, Any]) -> list[Notice]:
    """Return the warnings that `describe_warnings` put in a header."""
    if "warning_fields" in described:
        return [Notice(**fields) for fields in described["warning_fields"]]
    return [Notice(str(text)) for text in described["warnings"]]


def read_stored(path: str | os.PathLike[str]) -> tuple[Estimate, Quality | None]:
    """Read any version of the format up to the current one."""
    path = Path(path).expanduser()
    with naming_failures(path, "skaep responses"):
        if not zipfile.is_zipfile(path):
            raise ValueError("it is another kind of file, or was cut short.")
        with zipfile.ZipFile(path) as archive:
            header = read_header(archive, FORMAT, VERSION, "Responses.save")
            try:
                estimate = _rebuild(header, archive)
                if header.get("errors") is None:
                    return estimate, None
                return estimate, unpack_errors(
                    header["errors"], archive, estimate.coef, estimate.terms()
                )
            except (KeyError, TypeError, AttributeError, IndexError) as error:
                raise ValueError(f"its header is damaged ({error!r}).") from error


def read_header(
    archive: zipfile.ZipFile, kind: str, newest: int, writer: str
) -> dict[str, Any]:
    """Return an archive's header, if it is of this format and of a known version."""
    header = None
    if "header.npy" in archive.namelist():
        header = json.loads(read_array(archive, "header", _MAX_HEADER_BYTES).tobytes())
    if not isinstance(header, dict) or header.get("format") != kind:
        raise ValueError(f"it is an archive that {writer} did not write.")
    version = header.get("version")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"its format version, {version!r}, is damaged.")
    if version > newest:
        raise ValueError(
            f"it has format version {version}, which is newer than the version "
            f"{newest} that skaep {__version__} reads. Upgrade skaep."
        )
    return header


def _rebuild(header: dict[str, Any], archive: zipfile.ZipFile) -> Estimate:
    names, info = header["responses"], mne.Info.from_json_dict(header["info"])
    grid = info["sfreq"], header.get("shift", 0.0)
    span = _window(header["first_lag"], header["n_lags"], *grid)
    check_size(n_lags=span.n_lags, n_responses=len(names), n_channels=info["nchan"])
    if len(set(names)) < len(names):
        raise ValueError("its responses' names are damaged: one is repeated.")
    windows, described = header.get("windows"), header["basis"]
    if windows is not None:
        windows = [_window(first, count, *grid) for first, count in windows]
        if len(windows) != len(names) or Window.spanning(windows) != span:
            raise ValueError("its windows do not fit its responses.")
    basis: LinLogRRCBasis | list[LinLogRRCBasis] | None = None
    size = span.n_lags
    tones = check_frequencies(header.get("tones"), span.sfreq, zero=True)
    if isinstance(described, list):
        basis, size = [], 0
        for each, window in zip(described, windows or [span] * len(names), strict=True):
            basis.append(_rebuild_basis(each, window, tones))
            size = max(size, basis[-1].n_components_)
            check_values("bases", (len(names), size, span.n_lags))
    elif described is not None:
        if set(windows or [span]) != {span}:
            raise ValueError("its one basis does not fit its several windows.")
        basis = _rebuild_basis(described, span, tones)
        size = basis.n_components_
    coef = read_shaped(archive, "coef", (info["nchan"], len(names), size))
    summary = pd.DataFrame(header["summary"], pd.Index(names, name="response"))
    summary["used"] = summary["used"].astype(int)
    settings, warnings = dict(header["settings"]), rebuild_warnings(header)
    return Estimate(
        coef,
        basis,
        span.first_lag,
        info,
        summary,
        settings,
        warnings,
        windows,
        span.shift,
        tones,
    )


def _window(first_lag: int, n_lags: int, sfreq: float, shift: float) -> Window:
    if not (isinstance(first_lag, int) and isinstance(n_lags, int) and n_lags > 0):
        raise ValueError(f"its window, {n_lags!r} lags from {first_lag!r}, is damaged.")
    if not abs(shift) <= 0.5:
        raise ValueError(f"its shift of time zero, {shift!r} samples, is damaged.")
    return Window(first_lag, n_lags, sfreq, shift)


def _rebuild_basis(
    described: dict[str, Any], window: Window, tones: Tones
) -> LinLogRRCBasis:
    if described["kind"] != "linlog-rrc":
        raise ValueError(f"its basis, {described['kind']!r}, is unknown.")
    parameters = {name: described[name] for name in _BASIS_PARAMETERS}
    parameters["frequencies"] = list(tones) or None
    tmin = window.first_lag / window.sfreq
    basis = LinLogRRCBasis(**parameters, sfreq=window.sfreq, tmin=tmin)
    basis.fit(np.zeros((1, window.n_lags)))
    check_fingerprint(fingerprint(basis.components_), described["fingerprint"])
    return basis


def fingerprint(components: FloatArray) -> float:
    """Reduce a basis to a number that changes if any of its functions does."""
    left, right = (np.cos(np.sqrt(np.arange(size))) for size in components.shape)
    return float(left @ components @ right)


def _fingerprints(rows: Any, n_responses: int) -> list[float]:
    """Return the fingerprint of each response's part of `Errors.rows`."""
    return [*map(fingerprint, np.broadcast_to(rows, (n_responses, *rows.shape[-2:])))]


def check_fingerprint(found: Any, saved: Any) -> None:
    """Refuse a basis that differs from the one that was saved."""
    if np.shape(found) != np.shape(saved) or not np.allclose(found, saved, 1e-6, 1e-6):
        raise ValueError(
            "the basis rebuilt from its header is not the one it was saved with, so "
            "the results would be wrong."
        )


def pack_errors(
    quality: Quality, terms: Terms
) -> tuple[dict[str, Any], dict[str, FloatArray]]:
    """Return the header's ``errors``, and the arrays that go with it."""
    errors = quality.errors
    errors.check_describes(terms)
    if isinstance(quality, GroupQuality):
        check_values("people", quality.people.shape)
        described: dict[str, Any] = {"kind": "people", "n_people": len(quality.people)}
        if quality.sizes:
            described |= {"kind": "two groups", "n_first": quality.sizes[0]}
        return described, {"people": quality.people.astype("<f8")}
    check_values("covariance", errors.covariance.shape)
    rows, columns = np.triu_indices(errors.covariance.shape[-1])
    arrays = {
        "covariance": errors.covariance[..., rows, columns].astype("<f8"),
        "rounding": errors.rounding.astype("<f8"),
    }
    described = {
        "kind": "noise",
        "n_independent": quality.n_independent,
        "n_replicates": 0 if quality.replicates is None else len(quality.replicates),
        "between": "independent" if errors.are_independent else "unknown",
        "lin_log": None,
        **describe_warnings(quality.warnings),
    }
    if errors.has_offset:
        described["has_offset"] = True
    if np.ptp(errors.dof):
        described["n_independent_each"] = (errors.dof / noise_dof(1)).tolist()
    if terms.space is None and errors.rows is not None:
        described["lin_log"] = _fingerprints(errors.rows, len(terms))
        arrays["std"] = quality.std.astype("<f8")
    if errors.cross is not None:
        first, second = np.triu_indices(len(terms), 1)
        described["between"] = "stored"
        arrays["cross"] = errors.cross[:, first, :, second].astype("<f4")
    if errors.parts is not None:
        described["n_parts"] = len(errors.parts)
        arrays["parts"] = errors.parts.astype("<f4")
    if quality.replicates is not None:
        check_values("replicates", quality.replicates.shape)
        arrays["replicates"] = terms.compress(quality.replicates).astype("<f8")
    return described, arrays


def unpack_errors(
    described: dict[str, Any], archive: zipfile.ZipFile, coef: FloatArray, terms: Terms
) -> Quality:
    """Rebuild the errors of the responses that ``coef`` and ``terms`` describe."""
    shape = (*coef.shape[:2], terms.window.n_lags)
    if described["kind"] in ("people", "two groups"):
        n_people, n_first = described["n_people"], described.get("n_first", 0)
        sizes: Sizes = (n_first, n_people - n_first) if n_first else ()
        if n_people < 2 or any(size < SMALLEST_GROUP for size in sizes):
            raise ValueError(f"its number of people, {n_people}, is damaged.")
        if terms.space is not None:
            check_values("covariance", (*coef.shape, coef.shape[2]))
        people = read_shaped(archive, "people", (n_people, *coef.shape))
        return GroupQuality(people, terms, sizes)
    if described["kind"] != "noise":
        raise ValueError(f"its kind of errors, {described['kind']!r}, is unknown.")
    if (between := described["between"]) not in ("stored", "unknown", "independent"):
        raise ValueError(f"its covariance between responses, {between!r}, is unknown.")
    own, optional = terms, {}
    if described["lin_log"] is not None:
        own = terms.on_lin_log_bases()
        check_fingerprint(_fingerprints(rows_of(own), len(own)), described["lin_log"])
        optional["std"] = read_shaped(archive, "std", shape)
    covariance = _covariance(archive, len(coef), own)
    if n_parts := described.get("n_parts"):
        size = n_parts, *covariance.shape[:3]
        optional["parts"] = read_shaped(archive, "parts", size, "<f4")
    errors = Errors.on(
        own,
        covariance,
        noise_dof(_n_independent(described, shape[:2])),
        rounding=read_shaped(archive, "rounding", shape[:2]),
        cross=_cross(archive, covariance) if between == "stored" else None,
        are_independent=between == "independent",
        has_offset=bool(described.get("has_offset")),
        **optional,
    )
    replicates = None
    if count := described["n_replicates"]:
        check_values("replicates", (count, *shape))
        parts = read_shaped(archive, "replicates", (count, *coef.shape))
        replicates = terms.expand(parts)
    return Quality(
        terms.expand(coef),
        errors,
        has_basis=terms.space is not None,
        replicates=replicates,
        warnings=rebuild_warnings(described),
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


def _cross(archive: zipfile.ZipFile, covariance: FloatArray) -> FloatArray:
    """Return the covariance between responses, laid out as `Errors` has it."""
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


def read_array(archive: zipfile.ZipFile, name: str, max_bytes: int) -> Any:
    """Read a member, checking the size that it claims before allocating it."""
    if archive.getinfo(f"{name}.npy").header_offset < 0:
        raise ValueError("its table of contents is damaged.")
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        n_bytes = np.prod(shape, dtype=float) * dtype.itemsize
        if dtype.hasobject or not 0 <= n_bytes <= max_bytes:
            raise ValueError(f"its {name} has the wrong type or size: {dtype}{shape}.")
        # Reading to the end is what makes zipfile verify its checksum.
        data = bytearray(member.read(int(n_bytes) + 1))
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")


def read_shaped(
    archive: zipfile.ZipFile, name: str, shape: tuple[int, ...], dtype: str = "<f8"
) -> Any:
    """Read a member that must have the shape which the header implies."""
    check_values(name, shape)
    array = read_array(archive, name, math.prod(shape) * np.dtype(dtype).itemsize)
    if array.shape != shape or array.dtype != dtype:
        raise ValueError(
            f"the values of its {name}, {array.dtype}{array.shape}, do not fit its "
            f"header, which describes {np.dtype(dtype)}{shape}."
        )
    return array


def check_values(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array past the limit of the format."""
    if (count := math.prod(map(int, shape))) > MAX_VALUES:
        raise ValueError(
            f"its {name} would hold {count:,} values, past the limit of {MAX_VALUES:,}."
        )


def write_evokeds(
    evokeds: Iterable[mne.Evoked],
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write Evoked objects whole or not at all, escaping names that FIF cannot hold."""
    evokeds = list(evokeds)
    escaped = {
        name: name.encode("ascii", "xmlcharrefreplace").decode()
        for name in evokeds[0].ch_names
        if not name.isascii()
    }
    if escaped:
        warnings.warn(
            RecordingWarning(
                "FIF holds only ASCII channel names, so it has these renamed: "
                f"{escaped}.",
                channels=escaped,
            ),
            stacklevel=2,
        )
        evokeds = [evoked.copy().rename_channels(escaped) for evoked in evokeds]
    with atomic_path(path, overwrite=overwrite) as scratch:
        mne.write_evokeds(scratch, evokeds, verbose="error")
