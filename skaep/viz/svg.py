"""Small drawings as SVG text.

A study's report has thousands of panels, and the review page redraws at every key, so
Matplotlib's tenth of a second for each set of axes is too slow for them.
"""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..core.types import FloatArray
from .style import FAINT, GREY, INK

_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 26, 14, 34  # margins, in pixels
_SHAPES = {  # around a point, in units of the mark's size
    "o": "m-1,0a1,1 0 1 0 2,0a1,1 0 1 0 -2,0",
    "x": "m-1,-1l2,2m0,-2l-2,2",
    "s": "m-.9,-.9h1.8v1.8h-1.8z",
    "D": "m0,-1.3l1.3,1.3l-1.3,1.3l-1.3,-1.3z",
    "v": "m0,1v3m-1,-1.2l1,1.2l1,-1.2",
    "^": "m0,-1v-3m-1,1.2l1,-1.2l1,1.2",
}


class Drawing:
    """Axes of some size in pixels. Every method takes the data's own units."""

    def __init__(
        self,
        size: tuple[int, int],
        xlim: tuple[float, float],
        ylim: tuple[float, float],
    ) -> None:
        self.size, self.xlim, self.ylim = size, xlim, ylim
        self.left, self.right = _LEFT, size[0] - _RIGHT
        self.top, self.bottom = _TOP, size[1] - _BOTTOM
        self._parts: list[str] = []

    def pixels(self, x: ArrayLike, y: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Return where points lie, from the top left corner."""
        across = (np.asarray(x, float) - self.xlim[0]) / (np.diff(self.xlim)[0] or 1)
        up = (np.asarray(y, float) - self.ylim[0]) / (np.diff(self.ylim)[0] or 1)
        return (
            self.left + across * (self.right - self.left),
            self.bottom - up * (self.bottom - self.top),
        )

    def add(self, tag: str, text: str = "", /, **attributes: Any) -> None:
        """Add an element. Its text and its attributes' values stay text."""
        self._parts.append(f"<{tag}{_attributes(attributes)}>{escape(text)}</{tag}>")

    def line(
        self, x: ArrayLike, y: ArrayLike, color: str, width: float, **attributes: Any
    ) -> None:
        """Join points, with a break at each NaN."""
        points = np.round(10 * np.column_stack(self.pixels(x, y)))  # whole, so short
        is_known = np.isfinite(points).all(axis=1)
        pieces = np.split(points, np.flatnonzero(np.diff(is_known)) + 1)
        path = ""
        for piece in pieces:
            if len(piece) > 1 and np.isfinite(piece).all():
                steps = np.diff(piece, axis=0, prepend=0).astype(int).ravel().tolist()
                path += f"M{steps[0]} {steps[1]}l{' '.join(map(str, steps[2:]))}"
        if path:
            look = {"stroke": color, "stroke_width": 10 * width, "fill": "none"}
            self.add("path", d=path, transform="scale(.1)", **look, **attributes)

    def mark(
        self, x: float, y: float, shape: str, color: str, size: float, **attributes: Any
    ) -> None:
        """Put one of `_SHAPES` at a point, filled unless ``fill`` says otherwise."""
        across, down = self.pixels(x, y)
        look = {"stroke": color, "stroke_width": f"{1.2 / size:.2f}", "fill": color}
        place = f"translate({across:.1f} {down:.1f})scale({size:g})"
        self.add(
            "path", d=f"M0,0{_SHAPES[shape]}", transform=place, **look | attributes
        )

    def text(
        self,
        x: float,
        y: float,
        text: str,
        shift: tuple[float, float],
        **attributes: Any,
    ) -> None:
        """Write a text, centred unless told otherwise, some pixels from a point."""
        across, down = np.add(self.pixels(x, y), shift).round(1)
        self.add("text", text, x=across, y=down, **attributes)

    def x_axis(self, name: str, ticks: Mapping[float, str] | None = None) -> None:
        """Draw the grid and the labels of the x axis."""
        for x, text in (ticks or _ticks(self.xlim, 6)).items():
            self.line([x, x], self.ylim, FAINT, 1)
            self.text(x, self.ylim[0], text, (0, 14))
        self.line(self.xlim, [self.ylim[0]] * 2, GREY, 1)
        self.text(float(np.mean(self.xlim)), self.ylim[0], name, (0, 29))

    def y_axis(self, name: str, ticks: Mapping[float, str] | None = None) -> None:
        """Draw the labels of the y axis, with a grid unless the ticks are given."""
        for y, text in (ticks or _ticks(self.ylim, self.size[1] // 28)).items():
            if ticks is None:
                self.line(self.xlim, [y, y], FAINT, 1)
            self.text(self.xlim[0], y, text, (-4, 4), text_anchor="end")
        middle = (self.top + self.bottom) / 2
        self.add("text", name, transform=f"translate(10 {middle:g})rotate(-90)")

    def svg(self, description: str, **attributes: Any) -> str:
        """Return the drawing, which scales to the room that it is given."""
        own = {
            "viewBox": f"0 0 {self.size[0]} {self.size[1]}",
            "role": "img",
            "aria_label": description,
            "font_size": 11,
            "text_anchor": "middle",
            "fill": INK,
        }
        return f"<svg{_attributes(own | attributes)}>{''.join(self._parts)}</svg>"


def _attributes(values: Mapping[str, Any]) -> str:
    return "".join(
        f' {k.replace("_", "-")}="{escape(str(v))}"' for k, v in values.items()
    )


def _ticks(limits: tuple[float, float], count: int) -> dict[float, str]:
    low, high = sorted(limits)
    values = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high)
    return {x: f"{x + 0:g}" for x in values if low <= x <= high}
