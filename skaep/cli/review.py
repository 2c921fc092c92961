"""``skaep review``: check and correct an audiogram's results in a browser."""

from __future__ import annotations

import signal
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

import click

from .messages import FlagNamingCommand, prepare_libraries


@click.command("review", cls=FlagNamingCommand)
@click.argument(
    "folder",
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
)
@click.option("--browser/--no-browser", default=True, help="Open the page at once.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    show_default="a free one",
    metavar="N",
    help="The port to listen on.",
)
@click.option("--blind", is_flag=True, help="Start with subjects and groups hidden.")
def review_command(folder: Path, browser: bool, port: int, blind: bool) -> None:
    """Check and correct the results of skaep audiogram in DIR, on a local page.

    Each edit is saved at once in waves.csv, thresholds.csv and wide.csv, and lasts
    through later runs. Stop with Ctrl+C, which also brings the report up to date. The
    page is served to this computer alone, at the address that is printed.
    """
    prepare_libraries()
    from ..workflows.review.server import listen
    from ..workflows.review.session import Session

    session = Session(folder)
    server, address = listen(session, port)
    address += "&blind=1" * blind
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        click.echo(address)
        click.echo("Each edit is saved at once. Press Ctrl+C to stop.", err=True)
        if browser:  # some browsers do not return until they are closed
            threading.Thread(
                target=webbrowser.open, args=[address], daemon=True
            ).start()
        server.serve_forever()
    with session.lock:
        if session.has_edits:
            click.echo("Bringing the report and the figures up to date.", err=True)
            session.redraw()
