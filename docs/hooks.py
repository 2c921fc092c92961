"""MkDocs hooks that put the figures of the manual's own code on its pages.

markdown-exec runs the code and shows what it prints. These hooks choose the blocks
that it runs, write a page for each script in examples/, and publish each picture that
the code saves with ``savefig("NAME.png")``.
"""

from __future__ import annotations

import ast
import os
import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import mne

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# A script that needs public recordings takes their folder as one of these arguments.
FOLDER_VARIABLES = {"data": "SKAEP_TEST_DATA", "parallel_abr": "SKAEP_TEST_PABR"}

# Each page's code runs in a folder of its own in here, since it also writes recordings.
_scratch = TemporaryDirectory()


def pictures(code: str) -> list[str]:
    """Return the names of the pictures that some code saves."""
    return re.findall(r'savefig\("([^"]+)"', code)


def run_block(code: str, page: str, source: str) -> str:
    """Return a block for markdown-exec to run, followed by the pictures it saves."""
    folder = Path(_scratch.name, page)
    folder.mkdir(parents=True, exist_ok=True)
    options = f'exec="on" session="{page}" workdir="{folder}" source="{source}"'
    if "print(" in code:
        options += ' result="text"'
    return f"```python {options}\n{code}```\n\n{images(code, page)}"


def images(code: str, page: str) -> str:
    """Return the HTML by which a page shows the pictures that its code saves."""
    return "".join(
        f'<img src="{Path(page).name}/{name}" alt="The figure saved as {name}">\n'
        for name in pictures(code)
    )


class Example:
    """A script of examples/, whose docstring gives its title and description."""

    def __init__(self, path: Path) -> None:
        self.path, self.page = path, f"examples/{path.stem}"
        self.source = path.read_text(encoding="utf-8")
        docstring = ast.get_docstring(ast.parse(self.source)) or ""
        title, _, self.description = docstring.partition("\n\n")
        self.title = title.removesuffix(".")
        needs = re.findall(r'add_argument\(\s*"(data|parallel_abr)', self.source)
        self.folders = [os.environ.get(FOLDER_VARIABLES[name]) for name in needs]
        self.can_run = all(self.folders)

    def card(self) -> str:
        """Return its entry in the gallery."""
        parts = [f"**[{self.title}]({self.page}.md)**"]
        if self.can_run and (names := pictures(self.source)):
            image = f'<img src="{self.page}/{names[0]}" alt="{self.title}">'
            parts.append(f"[{image}]({self.page}.md)")
        parts.append(self.description.split("\n\n")[0].replace("\n", " "))
        if self.folders:
            parts.append("*It needs public recordings.*")
        return "- " + "\n\n    ".join(parts)

    def markdown(self) -> str:
        """Return its page, on which it runs as a plain script."""
        output = "The recordings do not come with skaep, so no output is shown here."
        if self.can_run:
            command = [sys.executable, "-X", "utf8", str(self.path)]
            command += [str(Path(folder).resolve()) for folder in self.folders]
            code = (
                "import subprocess\n"
                f"print(subprocess.check_output({command}, encoding='utf-8'))\n"
            )
            output = images(self.source, self.page) + "\n"
            output += run_block(code, self.page, source="")
        listing = f'```py title="{self.page}.py"\n{self.source}```'
        return "\n\n".join([f"# {self.title}", self.description, output, listing])


def gallery() -> str:
    """Return a card for each example, with those that simulate their data first."""
    examples = sorted(map(Example, SCRIPTS), key=lambda example: bool(example.folders))
    cards = "\n\n".join(example.card() for example in examples)
    return f'<div class="grid cards" markdown>\n\n{cards}\n\n</div>'


def on_files(files: Any, config: Any) -> None:
    """Add a page for each example."""
    from mkdocs.structure.files import File  # the tests import this without MkDocs

    matplotlib.use("Agg")
    mne.set_log_level("WARNING")
    for example in map(Example, SCRIPTS):
        uri = f"{example.page}.md"
        files.append(File.generated(config, uri, content=example.markdown()))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Fill in the gallery, and run the Python of each page that saves a picture."""
    name = page.file.src_uri.removesuffix(".md")
    if pictures(markdown):
        markdown = PYTHON_BLOCK.sub(
            lambda block: run_block(block[1], name, source="above"), markdown
        )
    return markdown.replace("<!-- gallery -->", gallery())


def on_post_build(config: Any) -> None:
    """Publish the pictures, and clear the folders for the next build."""
    for picture in Path(_scratch.name).rglob("*.png"):
        target = Path(config.site_dir, picture.relative_to(_scratch.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(picture, target)
    for folder in Path(_scratch.name).iterdir():
        shutil.rmtree(folder)
