"""Whole processes, timed from outside."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TANDEMLAB = [sys.executable, "-m", "tandemlab"]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Run:
    """`result` is the JSON that the process printed last; `failure` says why there is none."""

    seconds: float
    peak_bytes: int
    """Of the largest process that the command started on this machine."""
    result: dict[str, Any]
    failure: str = ""
    timed_out: bool = False


def run(command: Sequence[str], limit: float, folder: Path | None = None) -> Run:
    began = time.perf_counter()
    child = subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | _ONE_THREAD,
        start_new_session=True,
    )
    assert child.stdout
    timer = threading.Timer(limit, os.killpg, (child.pid, signal.SIGKILL))
    timer.start()
    try:
        with child.stdout:
            printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    except KeyboardInterrupt:
        os.killpg(child.pid, signal.SIGKILL)
        raise
    finally:
        timer.cancel()
    child.returncode, seconds = os.waitstatus_to_exitcode(status), time.perf_counter() - began
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    if child.returncode and seconds >= limit:
        return Run(seconds, peak, {}, f"over {limit:g} s", timed_out=True)
    if child.returncode:
        return Run(seconds, peak, {}, f"exit {child.returncode}")
    result = json.loads(printed[printed.index("{") :]) if "{" in printed else {}
    return Run(seconds, peak, result, result.get("failure", ""))
