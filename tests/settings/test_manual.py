"""The manual names only code and files that exist."""

import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAPER = (ROOT / "docs/paper.md").read_text("utf-8")
ALGORITHMS = PAPER.partition("## The algorithms in the code")[2].partition("\n## ")[0]
ROWS = [line for line in ALGORITHMS.splitlines() if line.startswith("|")]


def test_every_step_of_both_algorithms_has_a_row():
    steps = [match[1] for row in ROWS if (match := re.match(r"\| (\d)\. ", row))]
    assert steps == [*"123456", *"123"]


@pytest.mark.parametrize("name", sorted(set(re.findall("`(.+?)`", "\n".join(ROWS)))))
def test_the_functions_of_the_algorithms_exist(name):
    found = pkgutil.resolve_name(f"smhdenoise.{name}")
    assert callable(found) or isinstance(found, property)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
