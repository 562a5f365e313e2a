"""What pyproject.toml, in the current folder, declares. As a script, this prints it for pip and the shell."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any


def _settings() -> dict[str, Any]:
    return tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))


def needed() -> list[str]:
    """The requirements to build the package and to run it."""
    settings = _settings()
    return [*settings["build-system"]["requires"], *settings["project"]["dependencies"]]


def _lower_bound(requirement: str) -> str | None:
    found = re.search(r"(?:>=|~=|==)\s*(\d+(?:\.\d+)*)", requirement.partition(";")[0])
    return found[1] if found else None


def lower_bounds() -> dict[str, str]:
    """By package, for all that is needed, and for those of the tests' tools that have a bound."""
    if unbounded := [requirement for requirement in needed() if not _lower_bound(requirement)]:
        sys.exit(f"error: pyproject.toml gives no lower bound for {', '.join(unbounded)}")
    # What is needed comes last, so its bound holds where the tests name the same package.
    requirements = [*_settings()["project"]["optional-dependencies"]["test"], *needed()]
    return {re.split(r"[^\w.-]", text)[0]: bound for text in requirements if (bound := _lower_bound(text))}


def oldest_python() -> str:
    return _lower_bound(_settings()["project"]["requires-python"]) or sys.exit("error: Python has no bound")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["needed"]:
            print(*needed(), sep="\n")
        case ["lower-bounds"]:
            print(*(f"{name}=={bound}" for name, bound in lower_bounds().items()), sep="\n")
        case ["oldest-python"]:
            print(oldest_python())
        case _:
            sys.exit("usage: declared.py needed | lower-bounds | oldest-python")
