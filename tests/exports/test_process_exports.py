"""A decision process's files, against its states written out one by one, and against Storm."""

import itertools
import json
import re
import shutil
import tracemalloc
from types import SimpleNamespace

import networks
import numpy as np
import pytest
from enumerated import event_matrix, states
from exports.loading import load_npz, matrix_formats, storm_gain, storm_optimum

import tandemlab as tl

BOX = (3, 4, 5)
RNG = np.random.default_rng(3)
A, B, C = np.indices(BOX)
# Events share shifts across decisions. A reward is NaN where its action is not allowed.
MIXED = tl.DecisionProcess(
    BOX,
    [
        tl.Event(1, (1, 0, 0), reward=2),
        tl.Event(0.7, (0, 0, -1), {2: np.arange(5)}, reward=RNG.normal(size=BOX)),
        tl.Event(0.5, (0, -1, 1)),
    ],
    RNG.normal(size=BOX),
    {
        "first": {
            "slow": tl.Action([tl.Event(1, (-1, 1, 0))]),
            "fast": tl.Action([tl.Event(3, (-1, 1, 0), reward=-0.5)], np.where(B < 2, -1.0, np.nan), B < 2),
            "skip": tl.Action([tl.Event(2, (-1, 0, 2)), tl.Event(0.3, (1, 0, 0))], -0.2, (A + C) % 2 == 0),
        },
        "second": [
            tl.Action(allowed=C != 3),
            tl.Action([tl.Event(2, (0, -1, 1), diagonal=RNG.uniform(1, 2, BOX), reward=1.5)], -1),
            tl.Action([tl.Event(1, (0, 0, -3), reward=RNG.normal(size=BOX)), tl.Event(9, (3, 0, 0))]),
        ],
    },
)
GIVEN = {"first": np.where(B < 2, 1, 2 * ((A + C) % 2 == 0)), "second": np.where(C == 3, 2, (A + B) % 3)}


def enumerated(process, combination):
    """The generator and the reward if these actions were taken everywhere, and where they are allowed."""
    box = process.box
    taken = [
        list(actions.values())[k] for actions, k in zip(process.decisions.values(), combination, strict=True)
    ]
    events = [event for part in (process, *taken) for event in part.events]
    reward = sum(np.broadcast_to(part.reward, box).ravel() for part in (process, *taken))
    for event in events:
        reward = reward - event_matrix(box, [event]).diagonal() * np.broadcast_to(event.reward, box).ravel()
    allowed = [np.broadcast_to(True if each.allowed is None else each.allowed, box) for each in taken]
    return event_matrix(box, events), reward, np.all(allowed, axis=0).ravel()


TRUE = {combination: enumerated(MIXED, combination) for combination in itertools.product(range(3), range(3))}


def read_choices(folder):
    """The rows of model.drn in order: the state, the action, its reward and its probabilities."""
    text = (folder / "model.drn").read_text()
    size, count = (int(re.search(rf"@nr_{name}\n(\d+)", text)[1]) for name in ("states", "choices"))
    rows = []
    for words in map(str.split, text.partition("@model\n")[2].splitlines()):
        if words[0] == "state":
            state = int(words[1])
        elif words[0] == "action":
            rows.append((state, int(words[1]), float(words[2].strip("[]")), np.zeros(size)))
        else:
            rows[-1][3][int(words[0])] = float(words[2])
    assert len(rows) == count
    return rows


@matrix_formats
def test_given_actions_give_the_enumerated_chain(tmp_path, name, load):
    tl.export(MIXED, tmp_path, format=name, actions=GIVEN)
    matrix, reward = load(tmp_path)
    for k, state in enumerate(states(BOX)):
        true_matrix, true_reward, _ = TRUE[GIVEN["first"][state], GIVEN["second"][state]]
        np.testing.assert_allclose(matrix.toarray()[k], true_matrix[k], rtol=1e-14)
        assert reward[k] == pytest.approx(true_reward[k], abs=1e-13)


@pytest.mark.parametrize("run_length", [2**14, 40, 1])
def test_the_joint_actions_are_the_enumerated_ones(tmp_path, monkeypatch, run_length):
    monkeypatch.setattr("tandemlab.storage.exports.joint.RUN_LENGTH", run_length)
    said = tl.export(MIXED, tmp_path, format="drn")
    assert said["decisions"] == [
        {"name": "first", "actions": ["slow", "fast", "skip"], "stride": 3},
        {"name": "second", "actions": [0, 1, 2], "stride": 1},
    ]
    rows, clock = read_choices(tmp_path), said["clock_rate"]
    wanted = [(k, 3 * a + b) for k in range(60) for (a, b), (_, _, allowed) in TRUE.items() if allowed[k]]
    assert [row[:2] for row in rows] == wanted and said["choices"] == len(wanted)
    assert clock == pytest.approx(max(-TRUE[divmod(action, 3)][0][k, k] for k, action in wanted))
    for k, action, reward, probabilities in rows:
        true_matrix, true_reward, _ = TRUE[divmod(action, 3)]
        np.testing.assert_allclose(probabilities, np.eye(60)[k] + true_matrix[k] / clock, atol=1e-15)
        assert reward == pytest.approx(true_reward[k], abs=1e-13)


@pytest.mark.parametrize(
    "process",
    [
        MIXED,
        networks.routing(4),
        networks.price_and_speeds(5),
        networks.make_to_stock(9, 3),
        networks.setups(6),
    ],
)
def test_storm_finds_the_optimal_gain_and_that_of_the_best_actions(tmp_path, process):
    best = tl.optimize(process)
    tl.export(process, tmp_path / "all", format="drn")
    tl.export(process, tmp_path / "best", format="drn", actions=best.actions)
    assert storm_optimum(tmp_path / "all/model.drn") == pytest.approx(best.gain, rel=1e-5)
    assert storm_gain(tmp_path / "best/model.drn") == pytest.approx(best.gain, rel=1e-5)


def test_the_clock_rate_turns_a_discount_into_a_factor_for_each_step(tmp_path):
    clock, discount = tl.export(MIXED, tmp_path, format="drn")["clock_rate"], 0.8
    sources, _, rewards, steps = map(np.array, zip(*read_choices(tmp_path), strict=True))
    totals, firsts = np.zeros(60), np.searchsorted(sources, range(60))
    for _ in range(1000):
        totals = np.maximum.reduceat(rewards + clock / (clock + discount) * steps @ totals, firsts)
    ours = np.ravel(tl.optimize(MIXED, discount=discount).values)
    np.testing.assert_allclose(totals / (clock + discount), ours, atol=1e-6)


def test_a_process_without_decisions_is_a_chain(tmp_path):
    process = tl.DecisionProcess(BOX, [*MIXED.events, tl.Event(2, (-1, 1, 0))], MIXED.reward)
    for name in ("npz", "drn"):
        said = tl.export(process, tmp_path, format=name)
    assert said == {
        "holds": "chain",
        "states": 60,
        "shape": [3, 4, 5],
        "strides": [20, 5, 1],
        "files": ["generator.npz", "model.drn", "reward.npy", "states.csv"],
    }
    assert json.loads((tmp_path / "export.json").read_text())["model"] == process.to_dict()
    np.testing.assert_allclose(load_npz(tmp_path)[1], enumerated(process, ())[1], atol=1e-13)
    assert storm_gain(tmp_path / "model.drn") == pytest.approx(tl.evaluate(process).gain, rel=1e-5)
    header, *lines = (tmp_path / "states.csv").read_text().splitlines()
    assert header == "state,axis0,axis1,axis2"
    assert lines == [",".join(map(str, (k, *state))) for k, state in enumerate(states(BOX))]


@pytest.mark.parametrize(("actions", "goal", "gain"), [(None, "max", 5), (0, "", 2)])
def test_a_process_that_never_moves_is_written(tmp_path, actions, goal, gain):
    process = tl.DecisionProcess((1,), decisions={"pay": [tl.Action(reward=2), tl.Action(reward=5)]})
    tl.export(process, tmp_path, format="drn", actions=actions)
    assert storm_gain(tmp_path / "model.drn", goal) == pytest.approx(gain)


def test_a_folder_takes_the_same_actions_in_any_form_and_no_others(tmp_path):
    process = networks.criss_cross(0.6, 1, 3)
    forms = {"npz": {"server": "third"}, "mtx": lambda a, b, c: 1 + 0 * c, "drn": np.ones((4, 4, 4))}
    for name, actions in forms.items():
        said = tl.export(process, tmp_path, format=name, actions=actions)
    assert len(said["files"]) == 6
    with pytest.raises(tl.InputError, match="other actions"):
        tl.export(process, tmp_path, actions=lambda a, b, c: np.where(a + b + c == 9, 0, 1))


def test_runs_join_up_and_memory_does_not_grow_with_the_chain(tmp_path):
    def peak(n):
        tracemalloc.start()
        try:
            tl.export(networks.setups(n), tmp_path / str(n), format="npz", actions=lambda at, a, b: a < b)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(600) < 1.5 * peak(150)
    (matrix, reward), (at, a, b) = load_npz(tmp_path / "150"), np.indices((2, 150, 150))
    assert reward.tolist() == (-2 * a - b - (a < b)).ravel().tolist()
    np.testing.assert_allclose(matrix @ at.ravel(), (0.2 * (a < b) * (1 - 2 * at)).ravel(), atol=1e-14)


def choosing(*sizes, allowed=lambda k: None):
    decisions = {
        place: [tl.Action(reward=k, allowed=allowed(k)) for k in range(n)] for place, n in enumerate(sizes)
    }
    return tl.DecisionProcess((3,), [tl.Event(1, (1,))], decisions=decisions)


def test_only_allowed_combinations_count_towards_the_limit(tmp_path):
    tl.export(choosing(400, 400, allowed=lambda k: np.arange(3) == k - 397), tmp_path, format="drn")
    assert [row[:3] for row in read_choices(tmp_path)] == [
        (s, 401 * (397 + s), 2 * (397 + s)) for s in range(3)
    ]


HUGE = tl.DecisionProcess((10**4,) * 3, [tl.Event(1, (1, 0, 0))], decisions={"d": [tl.Action()] * 2})


@pytest.mark.parametrize(
    ("model", "keywords", "words"),
    [
        (MIXED, {}, "needs `actions`"),
        (MIXED, {"price": 3}, "prices are for lines"),
        (MIXED, {"prices": "policy.npy"}, "prices are for lines"),
        (tl.ObservableQueue(1, 1, 5, 1), {"actions": 0}, "actions are for a DecisionProcess"),
        (MIXED, {"actions": {"first": 0}}, 'lacks decision "second"'),
        (MIXED, {"actions": {"first": 0, "second": 3}}, "from 0 to 2"),
        (MIXED, {"actions": {"first": "fast", "second": 1}}, r"\(0, 2, 0\), where it is not allowed"),
        (choosing(2, allowed=lambda k: [1, 0, 1]), {"format": "drn"}, r"no allowed action in state \(1,\)"),
        (tl.DecisionProcess((2,), reward=[0, np.nan]), {}, r"NaN or masked in state \(1,\)"),
        (choosing(400, 400), {"format": "drn"}, "160,000 allowed actions"),
        (choosing(*[2] * 70), {"format": "drn"}, "too many to number"),
        (HUGE, {"format": "drn"}, "smaller box"),
        (HUGE, {"actions": 0}, "smaller box"),
    ],
)
def test_a_refusal_leaves_nothing(tmp_path, model, keywords, words):
    with pytest.raises(tl.InputError, match=words):
        tl.export(model, tmp_path / "out", **keywords)
    assert not list(tmp_path.iterdir())


def test_the_disk_must_hold_every_joint_action(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**5))
    tl.export(choosing(50, 50), tmp_path / "one", format="drn", actions={0: 0, 1: 0})
    with pytest.raises(tl.TooLargeError, match=r"GB free.*fewer actions"):
        tl.export(choosing(50, 50), tmp_path / "all", format="drn")
