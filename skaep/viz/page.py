"""The parts of a self-contained HTML page. Each escapes the text that it is given."""

import platform
from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from .. import __version__

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "matplotlib", "pandas")
_MOST_PIXELS = 30e6  # browsers are slow to show a larger picture
_STYLE = """
body { font-family: sans-serif; color: #222; max-width: 80em; margin: 2em auto;
  padding: 0 1em; line-height: 1.4; }
img { max-width: 100%; }
table { border-collapse: collapse; font-size: 0.9em; margin-bottom: 1em; }
th, td { text-align: left; padding: 0.2em 1.2em 0.2em 0;
  border-bottom: 1px solid #ddd; }
div { overflow-x: auto; }
summary { cursor: pointer; margin-bottom: 0.5em; }
.warning { background: #fff3cd; padding: 0.5em 1em; }
section { break-before: page; border-top: 2px solid #bbb; margin-top: 2em; }
figure { margin: 0; break-inside: avoid; }
figcaption { font-size: 0.85em; font-weight: bold; overflow-wrap: anywhere; }
svg { display: block; width: 100%; }
.beside { display: grid; grid-template-columns: 2fr 3fr; gap: 1em; }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(14em, 1fr));
  gap: 1em 0.5em; margin-bottom: 1em; align-items: end; }
@media print {
  body { font-size: 7pt; margin: 0; }
  section { border: 0; margin: 0; }
  section details:not([open]) { display: none; }
  .beside { grid-template-columns: 1fr 2fr; }
  .panels { grid-template-columns: repeat(var(--columns), 1fr); }
}
"""


def page(title: str, parts: Iterable[str], settings: Mapping[str, Any]) -> str:
    """Return a page of some HTML, followed by the settings and the versions."""
    versions = {"skaep": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    lines = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{escape(title)}</h1><p>For research, not for diagnosis.</p>",
        *parts,
        heading("Settings") + _pairs(settings),
        heading("Versions") + _pairs(versions),
        "</body></html>",
    ]
    # File names that were not valid Unicode cannot be written as UTF-8.
    return "\n".join(lines).encode(errors="backslashreplace").decode()


def heading(text: str) -> str:
    """Return the heading of a section."""
    return f"<h2>{escape(text)}</h2>"


def alerts(notices: Iterable[str]) -> str:
    """Return each distinct warning in a box."""
    texts = dict.fromkeys(map(str, notices))
    return "".join(f'<p class="warning">{escape(text)}</p>' for text in texts)


def number(value: float) -> str:
    """Write a number with three digits, or all those before the point."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(rows: pd.DataFrame, header: bool = True, *, is_html: bool = False) -> str:
    """Return a table, with its index only if that says something.

    ``is_html`` says that the caller has escaped the cells.
    """
    if rows.index.name or not pd.api.types.is_integer_dtype(rows.index):
        rows = rows.reset_index(names=rows.index.name or "", allow_duplicates=True)
    html = rows.to_html(
        index=False,
        header=header,
        border=0,
        float_format=number,
        na_rep="–",
        escape=not is_html,
    )
    # The review page allows no style within a tag.
    return f"<div>{html}</div>".replace('<tr style="text-align: right;">', "<tr>")


def picture(png: bytes, description: str) -> str:
    """Return an image that holds the contents of a PNG file."""
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def as_png(figure: Figure) -> bytes:
    """Return a figure as the contents of a PNG file, and close it."""
    try:
        dpi = min(120, np.sqrt(_MOST_PIXELS / np.prod(figure.get_size_inches())))
        figure.savefig(stream := BytesIO(), format="png", dpi=dpi)
    finally:
        pyplot.close(figure)
    return stream.getvalue()


def _pairs(values: Mapping[str, Any]) -> str:
    rows = [(str(name), str(value)) for name, value in values.items()]
    return table(pd.DataFrame(rows), header=False) if rows else ""
