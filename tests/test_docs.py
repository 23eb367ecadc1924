"""The manual builds without warnings, covers the public interface, and its examples run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import xvariography as xv
from docs import pictures
from xvariography.cli.program import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
# The warnings of a mistaken request, which no example may draw.
MISTAKES = ("The target has no", "All targets lie", "never have a value", "valid range", "undeclared missing")


def text_of(page):
    return page.read_text(encoding="utf-8")


PAGES = [page for page in pictures.PAGES if pictures.EXAMPLE.search(text_of(page))]


@pytest.mark.slow
@pytest.mark.filterwarnings(f"error:.*({'|'.join(MISTAKES)})")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_outside_the_checkout_and_draw_their_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = pictures.run_examples(page)
    assert [path for path in drawn if not path.is_file()] == []


def test_every_picture_comes_from_an_example():
    made = {
        (page.parent / name).resolve()
        for page in PAGES
        for _, name in pictures.EXAMPLE.findall(text_of(page))
    }
    assert [path.name for path in DOCS.rglob("*.png") if path.resolve() not in made] == []


@pytest.mark.slow
def test_site_builds_strictly_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    names = re.findall(r'<h3 id="xvariography\.(\w+)"', text_of(tmp_path / "api" / "index.html"))
    assert sorted(names) == xv.__all__


def test_every_command_is_listed():
    text = text_of(DOCS / "command-line.md")
    assert [name for name in main.commands if f"| `{name}` |" not in text] == []
