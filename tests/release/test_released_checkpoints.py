"""Checkpoints of format 1, as release 0.2.0 wrote them in the middle of each task, and one of format 2."""

import json
import shutil
from pathlib import Path

import pytest

import tandemlab as tl
from tandemlab.storage.checkpoints import _crc
from tandemlab.storage.migration import migrated

SAMPLES = Path(__file__).parent / "samples"
CUSTOMERS = {
    "arrival_rate": 20,
    "reservation_price": {"distribution": "exponential", "mean": 15},
    "prices": [15, 20, 25, 30, 35, 40],
}
STATIONS = [{"rate": 8, "buffer": 4, "holding_cost": 1}, {"rate": 6, "buffer": 2}]
LINE = tl.Line(stations=STATIONS, customers=CUSTOMERS)
QUEUE = tl.Line(
    stations={"rate": 1, "buffer": "inf", "holding_cost": 0.05}, customers=CUSTOMERS | {"arrival_rate": 3}
)


def card(**options):
    found = tl.compare(LINE, price=20, rule=True, **options)
    return [found.current.gain, found.static.gain, found.rule.gain, found.dynamic.gain]


def buffer(**options):
    found = tl.optimize(LINE, policy="static", choose_buffer=True, **options)
    return [found.buffer, found.gain]


def queue(**options):
    return [tl.optimize(QUEUE, **options).gain]


def sensitivity(**options):
    found = tl.sensitivity(LINE, **options)
    return [*found.by_rate, *found.one_more_place, *found.one_more_server]


@pytest.mark.parametrize(
    ("sample", "task", "finished"),
    [
        ("checkpoints-0.2.0/card", card, {"today's price", "static price, solve 1"}),
        ("checkpoints-0.2.0/buffer", buffer, {"static price at buffer 1, solve 1, gain"}),
        ("checkpoints-0.2.0/queue", queue, {"dynamic prices at capacity 33"}),
        ("checkpoints-0.2.0/sensitivity", sensitivity, {"derivatives", "one more place at station 2"}),
        ("checkpoint-2", card, {"today's price", "static price, solve 1"}),
    ],
)
def test_a_task_resumes_without_its_finished_solves(sample, task, finished, tmp_path):
    out, afresh, resumed = shutil.copytree(SAMPLES / sample, tmp_path / "out"), [], []
    expected = task(method="krylov", progress=afresh.append)
    assert task(method="krylov", progress=resumed.append, out=out) == pytest.approx(expected, rel=1e-6)
    assert finished <= {step.task for step in afresh} - {step.task for step in resumed}


@pytest.mark.parametrize(("factor", "repeated"), [(1 + 2**-52, False), (1 + 1e-12, True)])
def test_a_probe_is_repeated_only_if_its_rate_differs_by_more_than_rounding(factor, repeated, tmp_path):
    out, resumed = shutil.copytree(SAMPLES / "checkpoint-2", tmp_path / "out"), []
    path = out / "tandemlab-checkpoint" / "checkpoint.json"
    manifest = json.loads(path.read_text())
    version, _ = manifest.pop("format_version"), manifest.pop("crc32")
    records = json.loads(manifest["records"])
    for kind in ("probe", "probe_gain"):
        records[kind]["4,1"]["rate"] *= factor
    manifest["records"] = json.dumps(records)
    path.write_text(json.dumps(manifest | {"format_version": version, "crc32": _crc(manifest)}))
    assert card(method="krylov", progress=resumed.append, out=out) == pytest.approx(card(), rel=1e-6)
    tasks = {step.task for step in resumed}
    assert "today's price" not in tasks
    assert ("static price, solve 1" in tasks) == ("static price, solve 1, gain" in tasks) == repeated


def test_notes_on_the_solve_under_way():
    notes = {"evaluation, law accepted": True, "other, needs elimination": True, "sojourn times": [0.0, 0.25]}
    manifest = migrated({"task": "evaluation", "notes": json.dumps(notes), "model": {}, "arrays": {}})
    assert manifest["under_way"] == {"eliminating": False, "law_cycles": 0, "law_accepted": True}
    assert json.loads(manifest["records"]) == {"emptying": {"": {"ticks": 2, "ends": [0.0, 0.25]}}}
