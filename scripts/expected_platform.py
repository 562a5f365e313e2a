"""A pytest plugin for `make check-platforms`: no test runs unless the platform is the one that is meant.

It looks at the module that the tests import, in each process that runs them.
"""

import platform
import re
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import pytest
from declared import lower_bounds

# The values of e_machine in an ELF header.
MACHINES = {62: "x86_64", 183: "aarch64"}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--expect-clang", action="store_true", help="Clang compiled the kernels")
    parser.addoption("--expect-machine", help="the processor that the kernels are built for and run on")
    parser.addoption("--expect-python", help="the version of Python, as in 3.14")
    parser.addoption("--expect-lower-bounds", action="store_true", help="each package is at its lower bound")


def _release(number: str) -> str:
    return re.sub(r"(\.0)+$", "", number)


def _facts(config: pytest.Config) -> Iterator[tuple[str, str, str]]:
    """Each fact's name, what is found, and what is expected."""
    from tandemlab import _kernels

    module = Path(_kernels.__file__).resolve()
    binary = module.read_bytes()
    yield "kernels from", str(module.parent), str(config.rootpath.resolve() / "tandemlab")
    if config.getoption("expect_clang"):
        # Each compiler signs its objects, and the linker keeps the signatures.
        yield "compiler", "clang" if b"clang version" in binary else "not clang", "clang"
    if machine := config.getoption("expect_machine"):
        yield "kernels for", MACHINES.get(int.from_bytes(binary[18:20], "little"), "another"), machine
        yield "processor", platform.machine(), machine
    if python := config.getoption("expect_python"):
        yield "Python", f"{sys.version_info.major}.{sys.version_info.minor}", python
    if config.getoption("expect_lower_bounds"):
        for name, bound in lower_bounds().items():
            yield name, _release(version(name)), _release(bound)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session: pytest.Session) -> None:
    facts = _facts(session.config)
    if wrong := [f"{name}: {found}, expected {meant}" for name, found, meant in facts if found != meant]:
        raise pytest.UsageError("this is not the platform to test: " + "; ".join(wrong))


def pytest_report_header(config: pytest.Config) -> str:
    return "confirmed: " + ", ".join(f"{name} {found}" for name, found, _ in _facts(config))
