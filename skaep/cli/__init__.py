"""The ``skaep`` command.

A subcommand imports the library only when it runs, so that ``--help`` is quick.
"""

import click

from .. import __version__
from .audiogram import audiogram_command
from .batch import batch_command
from .deconvolve import deconvolve_command
from .demo import demo_command
from .messages import OneLineGroup
from .review import review_command

__all__ = ["main"]


@click.group(
    "skaep",
    cls=OneLineGroup,
    commands=[
        audiogram_command,
        batch_command,
        deconvolve_command,
        demo_command,
        review_command,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="skaep")
def main() -> None:
    """Recover overlapping auditory evoked potentials from EEG."""
