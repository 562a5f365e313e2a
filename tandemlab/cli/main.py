"""The entry point: find the command, run it, and turn its outcome into an exit status."""

from __future__ import annotations

import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from tandemlab import __version__
from tandemlab.cli import console, launcher, signals
from tandemlab.cli.failures import explained
from tandemlab.launchers import launched

COMMANDS = (
    "optimize",
    "evaluate",
    "compare",
    "throughput",
    "sensitivity",
    "allocate",
    "bounds",
    "sweep",
    "plan",
    "export",
    "plot",
    "example",
)
# The kernels have threads of their own. A pool for BLAS only takes time to start, and fights them for cores.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Commands(click.Group):
    """Imports only the command that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            from tandemlab.inputs.values import show, suggestion

            ctx.fail(f"no such command {show(cmd_name)}; {suggestion(cmd_name.lower(), COMMANDS)}")
        # Deep inside other imports, NumPy's calls cross an edge of Python's frame stack, which costs 10 ms.
        import_module("numpy")
        command: click.Command = import_module(f"tandemlab.cli.commands.{cmd_name}").command
        return command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, message="tandemlab %(version)s")
def _tandemlab() -> None:
    """Certified optimal prices for tandem queueing lines. Any command also runs under mpiexec or srun.

    \b
    To start:
      tandemlab example terminal > terminal.toml
      tandemlab compare terminal.toml --rule
    """


def _run(arguments: list[str]) -> int:
    try:
        if arguments[:1] != ["export"] and any(a.split("=")[0] == "--out" for a in arguments):
            signals.listen()  # a batch system's warning may come while the libraries still load
        if "--json" in arguments and launched():
            console.reserve_stdout()
        launcher.start()
        with _tandemlab.make_context("tandemlab", arguments or ["--help"]) as context:
            _tandemlab.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except (Exception, KeyboardInterrupt) as error:
        return launcher.fail(*explained(error))
    return 0


def main() -> NoReturn:
    """Run the command in `sys.argv`, and end the process."""
    for name in _BLAS_THREADS:
        os.environ.setdefault(name, "1")
    # Imports make many objects and no garbage, so the default threshold of 700 only slows the start.
    gc.set_threshold(100_000)
    console.prepare()
    status = _run(sys.argv[1:])
    gc.freeze()  # nor is there anything to collect on the way out
    sys.exit(status)
