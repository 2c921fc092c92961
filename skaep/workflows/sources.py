"""From opened recordings, with their covariates and sound files, to a `Source`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..adapters.eeg.channels import as_raws
from ..adapters.preparation import Preparation
from ..adapters.source import Source, open_source
from .runs import OpenRun
from .sounds import PlacedSounds, place_sounds


def source_of(
    runs: Sequence[OpenRun], asked: Preparation
) -> tuple[Source, PlacedSounds | None]:
    """Put what was read in place of the names of columns and of sound files."""
    placed = place_sounds(runs, asked) if asked.sounds else None
    if asked.covariate_columns:
        asked = replace(asked, covariates=[run.covariates for run in runs])
    if placed:
        asked = asked.with_regressors(
            placed.regressors, placed.modelled(asked.event_id)
        )
    raws = as_raws([run.raw for run in runs])
    return open_source(raws, [run.events for run in runs], asked), placed
