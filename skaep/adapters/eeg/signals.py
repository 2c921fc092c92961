"""The EEG of one or more recordings, end to end, prepared on demand."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import mne
import numpy as np

from ...core.data.steps import Steps, unbroken_spans
from ...core.types import FloatArray
from ...core.wording import quoted, setting, worded
from . import samples
from .artefact import Bridges
from .channels import Reference, derive, picked_infos, projection, with_reference
from .filtering import design_filter
from .samples import ChannelReader
from .spans import bad_spans, run_starts, skipped_spans

Inspect: TypeAlias = Callable[[int, FloatArray], None]

# Prepared EEG is cached for later passes, up to this many blocks: 256 MB. Less for
# a file that was left on disk, since its user has chosen to save memory.
_CACHED_BLOCKS, _CACHED_BLOCKS_FROM_DISK = 16, 4


class Signals:
    """Picked channels, with their runs and bad spans.

    They are re-referenced, bridged, filtered and projected, in that order. Blocks are
    ``(n_channels, n_samples)``, must lie within one run, and must not be changed.
    """

    def __init__(
        self,
        raws: Sequence[mne.io.BaseRaw],
        picks: Any,
        *,
        l_freq: float | None,
        h_freq: float | None,
        reject_by_annotation: bool,
        reference: Reference,
        stim_channel: str | None,
    ) -> None:
        self.raws = raws
        self.offsets = np.cumsum([0, *(raw.n_times for raw in raws)])
        self.n_times = int(self.offsets[-1])
        placed = list(zip(raws, self.offsets, strict=False))
        starts = np.concatenate([run_starts(raw) + offset for raw, offset in placed])
        self.runs = Steps(starts, np.arange(len(starts)), self.n_times)
        dropped = bad_spans if reject_by_annotation else skipped_spans
        spans = np.concatenate([dropped(raw) + offset for raw, offset in placed])
        self.unmarked = Steps.constant(1.0, self.n_times)
        self.mark(Steps.excluding(spans, self.n_times))

        infos = picked_infos(raws, picks)
        self.derivation = derive(raws, infos[0], reference, stim_channel)
        if self.derivation.means.any():
            infos = [with_reference(info) for info in infos]
        self._projectors, projected = zip(*map(projection, infos), strict=True)
        self.filter = design_filter(infos[0]["sfreq"], l_freq or None, h_freq)
        self.info = _with_band(projected[0], l_freq, h_freq)
        self.good = ~np.isin(self.info.ch_names, self.info["bads"])
        own = self.derivation.means[self.derivation.uses].diagonal()
        self.good &= own != 1  # a channel less itself is zero
        self._readers = [ChannelReader(raw, self.derivation.names) for raw in raws]
        self._bridges: Bridges | None = None
        self._cache: FloatArray | None = None
        self._n_cached = 0
        self._watch: Inspect | None = None

    def mark(self, kept: Steps) -> None:
        """Add bad spans where ``kept`` is 0. Call `bridge` and `keep_if_small` anew."""
        self.unmarked = self.unmarked * kept
        self._stretches = unbroken_spans(self.runs, self.unmarked)

    @contextmanager
    def watched(self, watch: Inspect | None) -> Iterator[None]:
        """Show ``watch`` each block that is read, as recorded, references included."""
        self._watch = watch
        try:
            yield
        finally:
            self._watch = None

    def bridge(self, kept: Steps) -> None:
        """Fill the samples at which ``kept`` is 0 from their neighbours."""
        self._bridges = Bridges(self._read_referenced, kept, self._stretches)

    def keep_if_small(self) -> None:
        """Cache the next pass of `prepare` for `read`, if the recording is short."""
        loaded = all(raw.preload for raw in self.raws)
        steps = [self.filter, self._bridges, *self._projectors]
        as_loaded = loaded and not self.derivation.means.any()
        if as_loaded and all(step is None for step in steps):
            return
        shape = len(self.good), self.n_times
        n_blocks = _CACHED_BLOCKS if loaded else _CACHED_BLOCKS_FROM_DISK
        if shape[0] * shape[1] <= n_blocks * samples.BLOCK_VALUES:
            self._cache, self._n_cached = np.zeros(shape), 0

    def read(self, start: int, stop: int) -> FloatArray:
        """Return a block as it is analysed."""
        if self._cache is None or stop > self._n_cached:
            return self.prepare(start, stop)[1]
        view = self._cache[:, start:stop]
        view.flags.writeable = False
        return view

    def prepare(
        self, start: int, stop: int, inspect: Inspect | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return a block before and after projection.

        Nothing leaks into it from a join or a bad span. ``inspect`` is shown the first
        sample and the EEG of each good piece, as it was before the filter.
        """
        projector = self._projectors[self._file(start)]
        store = None
        if self._cache is not None and start == self._n_cached:
            store = self._cache[:, start:stop]
        if self.filter is None and self._bridges is None:
            block = self._read_referenced(start, stop)
        else:
            shape = len(self.good), stop - start
            block = np.zeros(shape) if store is None or projector is not None else store
            self._fill(block, start, inspect)
        projected = block if projector is None else projector @ block
        if store is not None:
            if projected is not store:
                store[:] = projected
            self._n_cached = stop
        return block, projected

    def _fill(self, block: FloatArray, start: int, inspect: Inspect | None) -> None:
        read = self._bridges.read if self._bridges else self._read_referenced
        stop, (starts, stops) = start + block.shape[1], self._stretches.T
        reached = np.searchsorted(stops, start, "right"), np.searchsorted(starts, stop)
        for stretch in self._stretches[slice(*reached)].tolist():
            first, last = max(start, stretch[0]), min(stop, stretch[1])
            out = block[:, first - start : last - start]
            if self.filter is None:
                out[:] = read(first, last)
            else:
                unfiltered = self.filter.apply(read, first, stretch, out)
                if inspect:
                    inspect(first, unfiltered)

    def _file(self, sample: int) -> int:
        return int(np.searchsorted(self.offsets, sample, "right")) - 1

    def _read_referenced(self, start: int, stop: int) -> FloatArray:
        index = self._file(start)
        offset = self.offsets[index]
        block = self._readers[index](int(start - offset), int(stop - offset))
        if self._watch:
            self._watch(start, block)
        with np.errstate(invalid="ignore", over="ignore"):
            finite = np.isfinite(block.sum())
        if not finite:
            block = self._without_missing(block, start, index)
        return self.derivation.apply(block)

    def _without_missing(self, block: FloatArray, start: int, index: int) -> FloatArray:
        """Put 0 for NaN and infinity where they are marked bad, and refuse the rest."""
        finite, names = np.isfinite(block), np.array(self.derivation.names)
        missing = ~finite & ~np.isin(names, self.info["bads"])[:, None]
        missing &= self.unmarked.crop(start, start + block.shape[1]).to_array() > 0
        if missing.any():
            sample = start - self.offsets[index] + missing.any(axis=0).argmax()
            where = f" of run {index + 1}" if len(self.raws) > 1 else ""
            raise ValueError(
                f"{quoted(names[missing.any(axis=1)].tolist())} holds NaN or infinity "
                f"at {sample / self.info['sfreq']:.3f} s{where}, outside any bad span. "
                + worded(
                    "Add mne.preprocessing.annotate_nan(raw) to the annotations, or "
                    "mark the channel as bad.",
                    command=f"Leave the channel out of {setting('picks')}, or give "
                    f"{setting('event_files')} a table with a BAD_ row for that time.",
                )
            )
        return np.where(finite, block, 0.0)


def _with_band(info: mne.Info, l_freq: float | None, h_freq: float | None) -> mne.Info:
    if l_freq is None and h_freq is None:
        return info
    highpass = max(info["highpass"], l_freq or 0.0)
    lowpass = min(info["lowpass"], h_freq or np.inf)
    return mne.Info(info, highpass=float(highpass), lowpass=float(lowpass))
