"""Result folders: what comes back, whose files are touched, and what a crash leaves."""

import errno
import fcntl
import io
import json
import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from cli.running import CUSTOMERS, contents
from hypothesis import given
from hypothesis import strategies as st
from storage.faults import before_each_change

import tandemlab as tl
from tandemlab.chain.arrays import blocks
from tandemlab.chain.team import Team
from tandemlab.storage import npy
from tandemlab.storage.folder import claimed

LINE = tl.Line(stations=[{"rate": 8, "buffer": 2}, {"rate": 8, "buffer": 1}], customers=CUSTOMERS)
SOLVES = {
    "dynamic": lambda: tl.optimize(LINE),
    "static": lambda: tl.optimize(LINE, policy="static"),
    "evaluation": lambda: tl.evaluate(LINE, 500),
    "comparison": lambda: tl.compare(LINE),
    "unbounded": lambda: tl.optimize(
        tl.Line(stations={"rate": 8, "buffer": "inf", "holding_cost": 50}, customers=CUSTOMERS)
    ),
    "observable": lambda: tl.optimize(tl.ObservableQueue(1.2, 1, 50, 1)),
    "discrete-time": lambda: tl.optimize(tl.DiscreteTimeQueue(0.6, 0.5, 20, 1)),
}


def assert_same(loaded, result):
    assert (type(loaded), loaded.model, loaded.to_dict()) == (type(result), result.model, result.to_dict())
    assert loaded.arrays().keys() == result.arrays().keys()
    for name, array in result.arrays().items():
        np.testing.assert_array_equal(loaded.arrays()[name], array)


@pytest.mark.parametrize("kind", SOLVES)
def test_every_kind_of_result_comes_back_mapped(tmp_path, kind):
    result = SOLVES[kind]()
    tl.save_result(result, tmp_path)
    loaded = tl.load_result(str(tmp_path))
    assert_same(loaded, result)
    assert isinstance(loaded.policy.local, np.memmap)


def test_a_law_that_no_file_can_hold_still_loads_but_does_not_solve(tmp_path):
    from scipy import stats

    law = stats.rv_histogram(([1, 2, 1], [300, 400, 600, 900]), density=False)
    line = tl.Line(stations=LINE.stations, customers=CUSTOMERS | {"reservation_price": law})
    best = tl.optimize(line)
    tl.save_result(best, tmp_path)
    loaded = tl.load_result(tmp_path)
    assert (loaded.gain, loaded.model.to_dict()) == (best.gain, line.to_dict())
    with pytest.raises(tl.InputError, match="build the line in Python"):
        tl.optimize(loaded.model)


def test_the_sample_of_format_1_opens():
    stored, best = tl.load_result(Path(__file__).parent / "samples" / "result-1"), tl.optimize(LINE)
    assert stored.model == LINE
    assert stored.gain == pytest.approx(best.gain, rel=1e-8)
    np.testing.assert_array_equal(stored.policy, best.policy)
    np.testing.assert_allclose(stored.bias, best.bias, rtol=1e-6)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(1, 40))
def test_blocks_cover_any_view_in_order(shape, most):
    view = np.arange(np.prod(np.add(shape, 2)), dtype=float).reshape(np.add(shape, 2))
    view = view[(slice(1, -1),) * len(shape)]
    parts = list(blocks(view, most))
    assert all(part.size <= most and np.shares_memory(part, view) for part in parts)
    assert np.concatenate([part.ravel() for part in parts]).tolist() == view.ravel().tolist()


def test_an_array_has_the_bytes_of_numpy_save(tmp_path):
    view, expected = np.random.default_rng(0).random((3, 400, 700))[:, 1:-1, 1:-1], io.BytesIO()
    npy.write_array(tmp_path / "a.npy", tl.StateArray.of(view), Team())
    np.save(expected, view)
    assert (tmp_path / "a.npy").read_bytes() == expected.getvalue()


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(1, 40), st.data())
def test_slabs_cover_any_run_of_entries_in_order(shape, most, data):
    numbers = np.arange(np.prod(shape)).reshape(shape)
    entries = range(numbers.size)[data.draw(st.integers(0, numbers.size)) :][: data.draw(st.integers(1, 700))]
    parts = [numbers[region].ravel().tolist() for region in npy._slabs(tuple(shape), entries, most)]
    assert all(0 < len(part) <= most for part in parts)
    assert [number for part in parts for number in part] == list(entries)


@pytest.mark.parametrize("shape", [(1,), (8176,), (8177,), (35, 34, 33), (2, 99, 98, 97, 96), (2,) * 25])
@pytest.mark.parametrize("ranks", [1, 2, 3, 64, 1000])
def test_ranks_meet_only_between_pages_of_64_kib(shape, ranks):
    stretches = [stretch for rank in range(ranks) if (stretch := npy._stretch(shape, rank, ranks))]
    starts = [stretch.start for stretch in stretches]
    assert [*starts, np.prod(shape)] == [0, *(stretch.stop for stretch in stretches)]
    assert all((len(npy._header(shape)) + 8 * start) % 65536 == 0 for start in starts[1:])
    assert max(map(len, stretches)) <= np.prod(shape) / ranks + 2 * 8192


def test_short_writes_are_continued_and_lost_ones_are_found(tmp_path, monkeypatch):
    pwrite, best = os.pwrite, tl.optimize(LINE)
    monkeypatch.setattr(os, "pwrite", lambda file, data, offset: pwrite(file, data[:7], offset))
    tl.save_result(best, tmp_path)
    monkeypatch.setattr(os, "pwrite", lambda file, data, offset: pwrite(file, bytes(len(data)), offset))
    with pytest.raises(tl.StorageError, match="does not read back"):
        tl.save_result(tl.evaluate(LINE, 500), tmp_path)
    assert_same(tl.load_result(tmp_path), best)


def edit(folder, **changes):
    record = json.loads((folder / "result.json").read_text())
    (folder / "result.json").write_text(json.dumps(record | changes))


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda folder: os.truncate(folder / "bias.npy", 150), r"bias\.npy: is not a whole"),
        (lambda folder: (folder / "bias.npy").unlink(), r"bias\.npy: no such file"),
        (lambda folder: np.save(folder / "bias.npy", np.zeros(3)), r"bias\.npy is not the array"),
        (lambda folder: os.truncate(folder / "result.json", 99), r"result\.json is damaged"),
        (lambda folder: (folder / "result.json").write_text("[1]"), r"result\.json is damaged"),
        (lambda folder: edit(folder, arrays={"../policy": [1]}), r"result\.json is damaged"),
        (lambda folder: edit(folder, format_version=2), "upgrade tandemlab"),
        (shutil.rmtree, "is not a folder"),
    ],
)
def test_a_damaged_folder_is_named(tmp_path, harm, message):
    tl.save_result(tl.optimize(LINE), tmp_path / "run")
    harm(tmp_path / "run")
    with pytest.raises(tl.InputError, match=message):
        tl.load_result(tmp_path / "run")


@pytest.mark.parametrize("name", ["result.json", "policy.npy", "stationary.npy"])
def test_other_peoples_files_are_never_lost(tmp_path, name):
    theirs = {name: b'{"mine": 1}', f"{name}.kept": b"mine too", "notes.txt": b"and this"}
    for file, data in theirs.items():
        (tmp_path / file).write_bytes(data)
    best = tl.optimize(LINE)
    with pytest.raises(tl.InputError, match=name):
        tl.save_result(best, tmp_path)
    assert contents(tmp_path) == theirs
    tl.save_result(best, tmp_path, force=True)
    theirs[f"{name}.kept-1"] = theirs.pop(name)
    assert theirs.items() <= contents(tmp_path).items()
    assert_same(tl.load_result(tmp_path), best)


def test_a_new_name_is_not_a_new_model(tmp_path):
    tl.save_result(tl.optimize(LINE), tmp_path)
    tl.save_result(tl.optimize(tl.Line(stations=LINE.stations, customers=CUSTOMERS, name="Port")), tmp_path)
    assert tl.load_result(tmp_path).model.name == "Port"


def test_a_claimed_folder_is_locked_until_it_is_left(tmp_path):
    best = tl.optimize(LINE)
    with claimed(tmp_path, LINE, Team()), pytest.raises(tl.InputError, match="in use"):
        tl.save_result(best, tmp_path)
    tl.save_result(best, tmp_path)


def test_a_lock_that_outlives_its_job_says_what_to_delete(tmp_path):
    best, lock = tl.optimize(LINE), tmp_path / ".tandemlab-lock"
    lock.write_text("process 7 on node12")
    with lock.open() as kept_by_the_server:
        fcntl.flock(kept_by_the_server, fcntl.LOCK_EX)
        with pytest.raises(tl.InputError, match=r"process 7 on node12.*died with its node") as refusal:
            tl.save_result(best, tmp_path)
        os.unlink(str(refusal.value).partition("delete ")[2])
        tl.save_result(best, tmp_path)


def test_a_job_whose_lock_was_deleted_leaves_the_next_ones_alone(tmp_path):
    with ExitStack() as second:
        with claimed(tmp_path, LINE, Team()):
            (tmp_path / ".tandemlab-lock").unlink()
            second.enter_context(claimed(tmp_path, LINE, Team()))
        with pytest.raises(tl.InputError, match="in use"):
            tl.save_result(tl.optimize(LINE), tmp_path)


def test_a_file_system_without_locks_works_with_a_warning(tmp_path, monkeypatch, caplog):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("fcntl.flock", unsupported)
    tl.save_result(tl.optimize(LINE), tmp_path)
    assert "cannot be locked" in caplog.text


def test_a_kill_at_any_moment_leaves_one_whole_result(tmp_path):
    old, new, folder = tl.optimize(LINE), tl.evaluate(LINE, 350), tmp_path / "run"
    tl.save_result(old, folder)
    moments = []
    with before_each_change(lambda: moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))):
        tl.save_result(new, folder)
    kinds = []
    for moment in moments:
        loaded = tl.load_result(moment)
        kinds.append(type(loaded))
        assert_same(loaded, old if isinstance(loaded, tl.Optimum) else new)
        if (moment / "result.json").exists():  # as a reader with NumPy alone sees it
            record = json.loads((moment / "result.json").read_text())
            visible = old if "bracket_of" in record else new
            assert {path.stem for path in moment.glob("*.npy")} == set(visible.arrays())
            np.testing.assert_array_equal(np.load(moment / "policy.npy"), visible.policy)
        if isinstance(loaded, tl.Evaluation):
            assert_same(tl.load_result(moment / "earlier-1"), old)
        tl.save_result(new, moment)
        assert sorted(os.listdir(moment)) == ["earlier-1", "policy.npy", "result.json", "stationary.npy"]
        assert_same(tl.load_result(moment / "earlier-1"), old)
    assert set(kinds) == {tl.Optimum, tl.Evaluation}


def test_a_failure_at_any_moment_leaves_one_whole_result(tmp_path):
    old, new, changes = tl.optimize(LINE), tl.evaluate(LINE, 350), []
    with before_each_change(lambda: changes.append(None)):
        tl.save_result(new, tmp_path / "count")
    failures = 0
    for moment in range(len(changes)):
        folder, steps = tmp_path / str(moment), iter(range(10**6))
        tl.save_result(old, folder)

        def fill_up(moment=moment, steps=steps):
            if next(steps) == moment:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        try:
            with before_each_change(fill_up):
                tl.save_result(new, folder)
        except tl.StorageError as error:
            failures += 1
            assert "No space left on device" in str(error)
        else:
            assert isinstance(tl.load_result(folder), tl.Evaluation)
        loaded = tl.load_result(folder)
        assert_same(loaded, old if isinstance(loaded, tl.Optimum) else new)
        assert_same(loaded if isinstance(loaded, tl.Optimum) else tl.load_result(folder / "earlier-1"), old)
    assert failures > 5
