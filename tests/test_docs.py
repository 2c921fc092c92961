"""The manual's code runs, its links resolve, and its API page is complete."""

import pkgutil
import re
import runpy
import textwrap
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote, urlsplit

import pytest
from matplotlib import pyplot

import skaep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.DOTALL | re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def python_blocks(page):
    """Return each block, padded so that a traceback gives the page's own line."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, fence.start(3)) + textwrap.dedent(fence[3])
        for fence in FENCE.finditer(text)
        if fence[2] == "python"
    ]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


def broken_links(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", text):
        parts = urlsplit(link)
        if parts.scheme:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        has_anchor = parts.fragment and target.suffix == ".md"
        if not target.exists() or (
            has_anchor and parts.fragment not in anchors(target)
        ):
            broken.append(link)
    return broken


@each([page for page in PAGES if python_blocks(page)])
@pytest.mark.slow
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    try:
        for block in python_blocks(page):
            exec(compile(block, str(page), "exec"), namespace)
    finally:
        pyplot.close("all")


@each(PAGES)
def test_relative_links_resolve(page):
    assert broken_links(page) == []


def test_broken_links_are_noticed(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# It's here\n[a](#its-here) [b](a.md#gone) [c](b.md) `x[0](y)`")
    assert broken_links(page) == ["a.md#gone", "b.md"]


def test_api_page_lists_every_public_name_once():
    paths = re.findall(r"^::: (\S+)", prose(ROOT / "docs" / "api.md"), re.MULTILINE)
    listed = [pkgutil.resolve_name(path) for path in paths]
    assert len(set(listed)) == len(listed)

    members = [getattr(skaep, name) for name in skaep.__all__]
    packages = [skaep, *(x for x in members if isinstance(x, ModuleType))]
    missing = [
        f"{package.__name__}.{name}"
        for package in packages
        for name in package.__all__
        if getattr(package, name) not in [*listed, *packages]
    ]
    assert missing == []


def test_gallery_lists_and_describes_every_example():
    assert "<!-- gallery -->" in prose(ROOT / "docs" / "examples.md")
    hooks = runpy.run_path(ROOT / "docs" / "hooks.py")
    scripts = list((ROOT / "examples").glob("*.py"))
    listed = set(re.findall(r"\]\(examples/(\w+)\.md\)", hooks["gallery"]()))
    assert listed == {script.stem for script in scripts}
    for example in map(hooks["Example"], scripts):
        assert example.title and "\n" not in example.title, example.path
        summary = example.description.split("\n\n")[0]
        assert summary and "python " not in summary, example.path
