"""From the text of the command's options to the values of keywords."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

_PER_VOLT = {"v": 1.0, "mv": 1e3, "uv": 1e6, "µv": 1e6, "μv": 1e6, "nv": 1e9}
_AMPLITUDE = re.compile(r"([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)\s*([muµμn]?v)?")
# A bare number above this is more likely microvolts than volts.
_LARGEST_BARE_VOLTS = 0.01


def parse_event_id(_: Any, __: Any, texts: tuple[str, ...]) -> dict[str, Any] | None:
    """Read ``[NAME=]CODE``, where commas or a repeated name pool codes."""
    event_id: dict[str, list[Any]] = {}
    for text in texts:
        listed = re.fullmatch(r"([^=,]+=\d+)(,[^=,]+=\d+)+|\d+(,\d+)+", text)
        for item in text.split(",") if listed else [text]:
            name, _, code = item.partition("=")
            if not (name and code):
                name = code = item
            codes: list[Any] = [code]
            if re.fullmatch(r"\d+(,\d+)*", code):
                # As text, a code cannot be mistaken for the number of label NAME.
                codes = [c if name.isdigit() else int(c) for c in code.split(",")]
            event_id.setdefault(name.strip() or name, []).extend(codes)
    return event_id or None


def parse_channels(_: Any, __: Any, texts: tuple[str, ...]) -> list[str] | None:
    """Read names that are repeated or joined by commas."""
    names = [name.strip() for text in texts for name in text.split(",")]
    return list(dict.fromkeys(names)) or None


def parse_polarity(
    _: Any, __: Any, texts: tuple[str, ...]
) -> str | dict[str, int] | None:
    """Read ``alternating``, or pairs of a positive and a negative code."""
    if texts == ("alternating",):
        return "alternating"
    signs: dict[str, int] = {}
    for text in texts:
        codes = text.split(",")
        if len(codes) != 2:
            raise click.BadParameter(
                f"{text!r} is neither 'alternating' nor two codes, such as 1,2."
            )
        signs |= {codes[0]: 1, codes[1]: -1}
    return signs or None


def parse_volts(_: Any, __: Any, text: str | None) -> float | None:
    """Read an amplitude such as ``100uV``, in volts."""
    if text is None:
        return None
    match = _AMPLITUDE.fullmatch(text.strip().lower())
    if not match:
        raise click.BadParameter(f"{text!r} is not an amplitude, such as 100uV.")
    if not match[2] and float(match[1]) > _LARGEST_BARE_VOLTS:
        raise click.BadParameter(f"{text} needs a unit, as in {match[1]}uV.")
    return float(match[1]) / _PER_VOLT[match[2] or "v"]


def parse_reference(_: Any, __: Any, texts: tuple[str, ...]) -> str | list[str] | None:
    """Read ``average``, ``none`` or the names of channels."""
    names = parse_channels(_, __, texts)
    return "average" if names == ["average"] else [] if names == ["none"] else names


def parse_span(_: Any, __: Any, text: str | None) -> tuple[float, float] | None:
    """Read ``START,STOP`` in seconds."""
    if text is None:
        return None
    try:
        start, stop = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not a start and a stop in seconds, such as 0,0.0004."
        ) from None
    return start, stop


def parse_frequencies(_: Any, __: Any, texts: tuple[str, ...]) -> list[float] | None:
    """Read numbers that are repeated or joined by commas."""
    try:
        return [float(item) for text in texts for item in text.split(",")] or None
    except ValueError:
        raise click.BadParameter(
            f"{' '.join(texts)!r} is not a list of hertz, such as 40,45.5."
        ) from None


def parse_bits(_: Any, __: Any, text: str | None) -> int | list[int] | None:
    """Read one or several masks, in decimal or hexadecimal."""
    if text is None:
        return None
    try:
        masks = [int(x) if x.isdigit() else int(x, 0) for x in text.split(",")]
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not a whole number, such as 255 or 0xFF."
        ) from None
    return masks if len(masks) > 1 else masks[0]


class RepeatedOption(click.Option):
    """An option with one default, whose type is given the texts of all its uses."""

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        """Collect each use in a list, instead of keeping the last."""
        parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append")


class WindowEnd(click.ParamType):
    """Seconds for all responses, or a dict by name with ``"*"`` for the others."""

    name = "seconds"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """Read the uses of ``[NAME=]S``, of which the last one for a name holds."""
        if not isinstance(value, list):
            return value
        ends = {}
        for text in value:
            name, _, seconds = text.rpartition("=")
            try:
                ends[name or "*"] = float(seconds)
            except ValueError:
                self.fail(
                    f"{text!r} is not a valid float, as in 0.5 or tone=0.5.", param, ctx
                )
        return ends["*"] if list(ends) == ["*"] else ends


class Penalty(click.ParamType):
    """A number, ``cv`` or ``speech``."""

    name = "penalty"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """Read the number or the word."""
        if (word := str(value).lower()) in ("cv", "speech"):
            return word
        try:
            number = float(value)
        except ValueError:
            self.fail(
                f"{value!r} is neither a number nor 'cv' or 'speech'.", param, ctx
            )
        if not 0 <= number < float("inf"):
            self.fail(f"{value!r} must be finite, and at least 0.", param, ctx)
        return number


def parse_sounds(
    _: Any, __: Any, texts: tuple[str, ...]
) -> list[tuple[str | None, Path]]:
    """Read ``[CODE=]FILE``, where the file's own name may hold an equals sign."""
    sounds: list[tuple[str | None, Path]] = []
    for text in texts:
        code, _, name = text.partition("=")
        whole = Path(text).expanduser().is_file() or not name
        path = Path(text if whole else name).expanduser()
        if not path.is_file():
            raise click.BadParameter(f"There is no file {str(path)!r}.")
        sounds.append((None if whole else code or None, path))
    return sounds
