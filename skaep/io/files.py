"""Writing files whole or not at all, and the errors that several readers give."""

from __future__ import annotations

import os
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.wording import setting

# This many characters of a file's name fit in 255 bytes, after the scratch prefix.
_KEPT_OF_NAME = 56


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse a path that is a folder, or is taken and may not be overwritten."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not overwrite and os.path.lexists(path):
        raise FileExistsError(
            f"{path} exists. Choose another name, or pass "
            f"{setting('overwrite', True)} to replace it."
        )


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, a folder that cannot be made or written."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if p.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"Cannot write in {folder}: {nearest} is a file.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"Cannot write in {folder}: {nearest} is read-only.")


@contextmanager
def atomic_path(
    path: str | os.PathLike[str], *, overwrite: bool = False
) -> Iterator[Path]:
    """Give a scratch path whose file becomes ``path`` if the block succeeds.

    The scratch name ends as ``path`` does, for writers that go by the ending. Whatever
    interrupts the block, a file already at ``path`` stays whole.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_path(Path(folder, "note.txt")) as scratch:
    ...         _ = scratch.write_text("whole")
    ...     os.listdir(folder)
    ['note.txt']
    """
    path = Path(path).expanduser()
    check_free(path, overwrite)
    # Beside the target, since on Windows a file that was made in a private temporary
    # folder keeps that folder's owner-only permissions.
    name = f".skaep-{secrets.token_hex(6)}-{path.name[-_KEPT_OF_NAME:]}"
    scratch = path.with_name(name)
    try:
        scratch.touch(exist_ok=False)
        scratch.unlink()  # some writers refuse a file that exists
    except OSError as error:
        raise type(error)(
            f"Cannot write {path.name} in the folder {path.parent}: {error.strerror}."
        ) from error
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if overwrite:
            scratch.replace(path)
        else:
            _move_if_free(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def _move_if_free(scratch: Path, path: Path) -> None:
    try:
        os.link(scratch, path)  # unlike a rename, fails if the name was taken since
    except OSError:
        check_free(path, overwrite=False)
        scratch.replace(path)  # FAT and some network drives have no hard links


@contextmanager
def naming_failures(path: Path, expected: str) -> Iterator[None]:
    """Turn whatever a reader raises on a damaged file into an error that names it."""
    import mne  # only now, since the command's help loads this module

    path.stat()
    try:
        with warnings.catch_warnings(), mne.use_log_level("warning"):
            warnings.filterwarnings("ignore", ".*naming conventions")
            yield
    except MemoryError:
        raise
    except Exception as error:  # MNE's readers raise many kinds, AssertionError too
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        kind = OSError if isinstance(error, OSError) else ValueError
        raise kind(f"{path} cannot be read as {expected}: {cause}") from error


def refuse_table_options(path: Path, **options: object) -> None:
    """Refuse arguments that would have no effect on a file that is not a table."""
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{setting(name, value)} is for tables only, and the format of {path} "
                "settles it; leave it out."
            )
