"""The manual's examples give what it shows, and its links lead somewhere."""

import doctest
import re
import shlex
import subprocess
import sys
from decimal import Decimal

import pytest
from manual import FENCE, PAGES, ROOT, blocks, write_files

NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
# Solves stop at a relative 1e-8, and other processors round differently.
TOLERANCE = Decimal("1e-7")


def agrees(shown, got):
    """The same words and whole numbers, and decimals that differ by little more than their rounding.

    The line with a solve's time and effort is left out.
    """
    shown, got = (
        NUMBER.split(" ".join(re.sub(r"Solved in .*", "Solved", text).split())) for text in (shown, got)
    )
    if shown[::2] != got[::2]:
        return False
    for a, b in zip(map(Decimal, shown[1::2]), map(Decimal, got[1::2]), strict=True):
        last_place = min(a.as_tuple().exponent, b.as_tuple().exponent)
        if abs(a - b) > max(TOLERANCE * abs(a), Decimal(10) ** last_place if last_place < 0 else 0):
            return False
    return True


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return agrees(want.replace(doctest.BLANKLINE_MARKER, ""), got)


def test_the_comparison_tells_right_from_wrong():
    assert agrees("gain 95.6683. Solved in 0.5 s", "gain  95.6684. Solved in 12 s")
    for wrong in ["gain 95.6686, 24 states", "gain 95.6683, 25 states", "loss 95.6683, 24 states", "gain"]:
        assert not agrees("gain 95.6683, 24 states", wrong)


@pytest.mark.parametrize(
    "name",
    [
        "README",
        *(
            f"docs/{page}"
            for page in ["tutorial", "library", "bounds", "one-station", "static-prices", "real-lines"]
        ),
        "docs/decisions",
        "docs/processes",
        "docs/price-card",
        "docs/spreadsheets",
    ],
)
def test_examples(name, tmp_path, monkeypatch):
    page = ROOT / f"{name}.md"
    monkeypatch.chdir(tmp_path)
    write_files(page, tmp_path)
    commands = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]
    for example in commands:
        command, shown = example.split("\n", 1)
        argv = [sys.executable, "-m", *shlex.split(command)]
        done = subprocess.run(argv, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        assert agrees(shown, done.stdout), f"{command} printed:\n{done.stdout}"
    session = doctest.DocTestParser().get_doctest(page.read_text("utf-8"), {}, name, str(page), 0)
    failed, attempted = doctest.DocTestRunner(Checker(), verbose=False).run(session)
    assert not failed
    assert commands or attempted


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link."""
    targets = [link.partition("#") for link in re.findall(r"\]\(([^)\s:]+)\)", prose(page))]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in targets]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    assert set(others) <= {target for target, _ in links(readme)}


def test_the_architecture_map_names_real_files():
    parts = [ROOT / part for part in ("tandemlab", "kernels", "scripts", "tests")]
    files = [*parts, *(path for part in parts for path in part.rglob("*"))]
    named = re.findall(r"`([\w/]+\.(?:py|pyx|c|h|sh)|[\w/]+/)`", prose(ROOT / "docs/architecture.md"))
    assert named
    assert [name for name in named if not any(path.match(name) for path in files)] == []
