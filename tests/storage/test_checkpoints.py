"""Checkpoints come back whole, or are named and left unused."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from cli.running import CUSTOMERS
from storage.faults import before_each_change

import tandemlab as tl
from tandemlab.chain.team import Team
from tandemlab.errors import Stopped
from tandemlab.pricing.dispatch import run_optimize
from tandemlab.solvers.job import Job
from tandemlab.solvers.journal import CARRY_ON, SAVE, STOP, Journal, Snapshot, UnderWay
from tandemlab.storage.checkpoints import Checkpoints

LINE = tl.Line(stations=[{"rate": 8, "buffer": 2}, {"rate": 8, "buffer": 1}], customers=CUSTOMERS)
SETTINGS = {"command": "optimize", "policy": "dynamic", "choose_buffer": False, "tol": 1e-8}


def keeper(folder, **changes):
    return Checkpoints(folder, LINE, SETTINGS | changes, Team())


def snapshot(value):
    arrays = {name: tl.StateArray.of(np.full((4, 3), float(value))) for name in ("bias", "weights")}
    return Snapshot(
        "task", arrays, {"value": value, "bracket": [-math.inf, 0.1]}, UnderWay(law_accepted=True)
    )


def test_a_kill_at_any_moment_leaves_one_whole_checkpoint(tmp_path):
    folder, moments = tmp_path / "run", []
    folder.mkdir()
    keeper(folder).save(Team(), snapshot(1))
    with before_each_change(lambda: moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))):
        keeper(folder).save(Team(), snapshot(2))
    values = set()
    for moment in moments:
        restored = keeper(moment).restore()
        values.add(value := restored.records["value"])
        assert restored.records == snapshot(value).records
        assert [np.unique(array).tolist() for array in restored.arrays.values()] == [[value]] * 2
        keeper(moment).save(Team(), snapshot(3))
        assert len(list(moment.glob("*/*"))) == 3
        keeper(moment).discard()
        assert not list(moment.iterdir())
    assert values == {1, 2}


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        ("*weights.npy", lambda data: data[:-1] + b"\x01"),
        ("*bias.npy", lambda data: data[:-8]),
        ("*bias.npy", lambda data: b""),
        ("*bias.npy", lambda data: data.replace(b"(4, 3)", b"(3, 4)")),
        ("*bias.npy", lambda data: data.replace(b"<f8", b">f8")),
        ("*.json", lambda data: data[:-20]),
        ("*.json", lambda data: b"[]"),
        ("*.json", lambda data: data.replace(b"0.1]", b"0.2]")),
    ],
)
def test_damage_is_named_and_not_trusted(tmp_path, caplog, pattern, harm):
    keeper(tmp_path).save(Team(), snapshot(1))
    (path,) = tmp_path.glob(f"*/{pattern}")
    path.write_bytes(harm(path.read_bytes()))
    assert keeper(tmp_path).restore() is None
    assert "damaged" in caplog.text
    assert str(path) in caplog.text


def test_a_tighter_tolerance_keeps_the_arrays_but_no_finished_answers(tmp_path):
    keeper(tmp_path).save(Team(), snapshot(1))
    assert keeper(tmp_path, tol=1e-6, method="krylov").restore().records["value"] == 1
    tighter = keeper(tmp_path, tol=1e-10).restore()
    assert (tighter.records, tighter.under_way, list(tighter.arrays)) == ({}, UnderWay(), ["bias", "weights"])


def test_a_resumed_job_lets_go_of_the_checkpoint_that_it_replaces(tmp_path):
    with pytest.raises(Stopped):
        run_optimize(
            LINE, Job(journal=Journal(Checkpoints(tmp_path, LINE, SETTINGS, Team(), stopping=lambda: True)))
        )
    mapped = []

    def look(step):
        mapped.append(
            [line for line in Path("/proc/self/maps").read_text().splitlines() if str(tmp_path) in line]
        )

    run_optimize(
        LINE, Job(progress=look, journal=Journal(Checkpoints(tmp_path, LINE, SETTINGS, Team(), every=0)))
    )
    assert len(mapped) > 1
    assert not any(mapped[1:])


def test_requests(tmp_path):
    def request(**options):
        return Checkpoints(tmp_path, LINE, SETTINGS, Team(), **options).request()

    assert [request(), request(every=1e6), request(every=0)] == [CARRY_ON, CARRY_ON, SAVE]
    assert request(every=0, stopping=lambda: "SIGTERM") == STOP


def test_the_sample_of_format_1_resumes():
    resumed = run_optimize(
        LINE, Job(journal=Journal(keeper(Path(__file__).parent / "samples" / "checkpoint-1")))
    )
    fresh = tl.optimize(LINE)
    assert resumed.gain == pytest.approx(fresh.gain, rel=1e-8)
    assert resumed.iterations < fresh.iterations
