"""Random decision processes: ordinary ones, and kinds that each aim at one way of going wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from differential.draws import Draws
from differential.process_model import Action, Field, Move, Process, Request, Sliced, offered, spread
from differential.process_table import Table
from differential.reference import Array, Shape

MOST_STATES = 300
# Events × states × actions. It bounds the reference's work on a horizon.
MOST_HORIZON_WORK = 2e6


def _box(draw: Draws, fewest: int = 1, first: int = 1) -> Shape:
    """The first axis has a length of `first` or more."""
    axes = draw.whole(fewest, 4)
    states = draw.states ** (draw.between(0, 1) ** 0.4)
    shape = [round(states**share) for share in draw.rng.dirichlet(np.full(axes, draw.one_of(1, 10)))]
    shape[0] = max(shape[0], first)
    while math.prod(shape) > max(draw.states, first):
        spare = [shape[0] - first + 1, *shape[1:]]
        shape[spare.index(max(spare))] -= 1
    return tuple(shape)


def _along(shape: Shape, axis: int, step: int = 1) -> Shape:
    return tuple(step * (k == axis) for k in range(len(shape)))


def _axis(draw: Draws, shape: Shape) -> int:
    """Seldom one of length 1, on which nothing fires."""
    weights = np.where(np.array(shape) > 1, 1, 0.1)
    return int(draw.rng.choice(len(shape), p=weights / weights.sum()))


def _shift(draw: Draws, shape: Shape, long: float = 0.15) -> Shape:
    """A step on one axis or on several. A long one may cross the whole axis, or not fit at all."""
    steps = [0] * len(shape)
    for _ in range(draw.one_of(1, 1, 1, 2, 2, 4)):
        axis = _axis(draw, shape)
        size = draw.one_of(2, 2, 3, draw.whole(1, shape[axis]), shape[axis] - 1) if draw.chance(long) else 1
        steps[axis] = draw.one_of(-1, 1) * max(size, 1)
    return tuple(steps)


def _weights(draw: Draws, shape: Shape, span: float) -> Array:
    """Around 1 or up to `span` decades below it, and perhaps with zeros."""
    weights = draw.rng.uniform(0.5, 2, shape) * 10 ** draw.rng.uniform(-span, 0, shape)
    return np.asarray(weights * (draw.rng.random(shape) >= draw.one_of(0, 0, 0.1, 0.5)))


def _factors(draw: Draws, shape: Shape, span: float = 0) -> dict[int, Array]:
    factors = {}
    for axis in {_axis(draw, shape) for _ in range(draw.whole(1, 2))}:
        at, level = np.arange(shape[axis]), draw.whole(1, shape[axis])
        random = _weights(draw, (shape[axis],), span)
        factors[axis] = draw.one_of(
            random, random, 1.0 * np.minimum(at, draw.whole(1, 4)), 1.0 * (at < level)
        )
    return factors


def _move(draw: Draws, shape: Shape, span: float = 0, long: float = 0.15) -> Move:
    return Move(
        0.0 if draw.chance(0.03) else draw.decades(-0.5 - span / 2, 0.5 + span / 2),
        _shift(draw, shape, long),
        _factors(draw, shape, span / 3) if draw.chance(0.3) else {},
        _weights(draw, shape, span / 3) if draw.chance(0.15) else None,
        draw.between(-2, 5) if draw.chance(0.3) else 0.0,
    )


def _in_some_form(draw: Draws, table: Array, shape: Shape) -> Field:
    full = np.broadcast_to(table, shape).copy()
    forms: list[Field] = [table, table, full, full.ravel(), Sliced(full)]
    return forms[draw.whole(0, len(forms) - 1)]


def _thin(draw: Draws, shape: Shape) -> Shape:
    """A shape that broadcasts to the box."""
    return tuple(n if draw.chance(0.6) else 1 for n in shape)


def _holding(draw: Draws, shape: Shape) -> Field:
    costs = {
        axis: -draw.decades(-1, 0.5) * np.arange(n) ** draw.one_of(1, 1, 2) / draw.one_of(1, n)
        for axis, n in enumerate(shape)
    }
    return costs if draw.chance(0.6) else _in_some_form(draw, spread(costs, shape), shape)


def _reward(draw: Draws, shape: Shape) -> Field:
    mean = draw.one_of(0, -2, 2)
    if draw.chance(0.25):
        return draw.between(mean - 1, mean + 1)
    if draw.chance(0.3):
        return {axis: draw.rng.normal(mean, 1, n) for axis, n in enumerate(shape) if draw.chance(0.7)}
    return _in_some_form(draw, draw.rng.normal(mean, 1, _thin(draw, shape)), shape)


def _mask(draw: Draws, shape: Shape) -> Field:
    if draw.chance(0.08):
        return draw.chance(0.5)
    axis = _axis(draw, shape)
    below = np.indices(shape, sparse=True)[axis] < draw.whole(0, shape[axis])
    random = draw.rng.random(_thin(draw, shape)) < draw.one_of(0.5, 0.9)
    return _in_some_form(draw, draw.one_of(below, ~below, random, random), shape)


def _complete(draw: Draws, shape: Shape, actions: Sequence[Action]) -> list[Action]:
    """With one more action if some state has none."""
    stuck = ~np.any([offered(action, shape) for action in actions], axis=0)
    actions = list(actions)
    if stuck.any():
        allowed = draw.one_of(None, _in_some_form(draw, stuck, shape))
        actions.insert(draw.whole(0, len(actions)), Action((), draw.one_of(0.0, -1.0), allowed))
    return actions


def _decision(draw: Draws, shape: Shape, span: float = 0, long: float = 0.15) -> list[Action]:
    actions = [
        Action(
            [_move(draw, shape, span, long) for _ in range(draw.one_of(0, 1, 1, 1, 2, 3))],
            _reward(draw, shape) if draw.chance(0.6) else 0.0,
            _mask(draw, shape) if draw.chance(0.3) else None,
        )
        for _ in range(draw.one_of(1, 2, 2, 3, 3, 5))
    ]
    return _complete(draw, shape, actions)


def _decisions(draw: Draws, shape: Shape, span: float = 0, long: float = 0.15) -> list[list[Action]]:
    return [_decision(draw, shape, span, long) for _ in range(draw.one_of(0, 1, 1, 1, 2, 2, 3))]


def _queues(draw: Draws, shape: Shape, span: float = 0) -> list[Move]:
    """Moves both ways on each axis, by which every state reaches every other."""
    moves = []
    for axis in range(len(shape)):
        speed = draw.decades(-0.3 - span / 2, 0.3 + span / 2)
        load = draw.one_of(1, draw.between(0.5, 1.2), draw.decades(-0.7, 0.7))
        moves += [Move(speed * load, _along(shape, axis)), Move(speed, _along(shape, axis, -1))]
    return moves


def _process(shape: Shape, moves: Sequence[Move], reward: Field, lists: Sequence[list[Action]]) -> Process:
    return Process(shape, moves, reward, dict(zip(("first", "second", "third"), lists, strict=False)))


def _changed(process: Process, move: Callable[[Move], Move], reward: Callable[[Field], Field]) -> Process:
    """The process with every move and every reward rate changed."""
    decisions = {
        name: [Action([*map(move, a.moves)], reward(a.reward), a.allowed) for a in actions]
        for name, actions in process.decisions.items()
    }
    return Process(process.shape, [*map(move, process.moves)], reward(process.reward), decisions)


def _stopped(process: Process, blocked: Callable[[Array, Array], Array]) -> Process:
    """The process in which no move goes between the places on the first axis that `blocked` marks."""
    at = np.arange(process.shape[0])

    def stop(move: Move) -> Move:
        factors = move.factors.get(0, 1.0) * ~blocked(at, at + move.shift[0])
        return replace(move, factors={**move.factors, 0: factors})

    return _changed(process, stop, lambda reward: reward)


def _connected(draw: Draws, shape: Shape, span: float = 0) -> Process:
    moves = _queues(draw, shape, span) + [_move(draw, shape, span) for _ in range(draw.whole(0, 2))]
    return _process(shape, moves, _reward(draw, shape), _decisions(draw, shape, span))


def connected(draw: Draws) -> Process:
    """Every policy has one closed class: the whole box."""
    return _connected(draw, _box(draw))


def anything(draw: Draws) -> Process:
    """Nothing ensures that the states reach each other."""
    shape = _box(draw)
    moves = [_move(draw, shape) for _ in range(draw.whole(0, 4))]
    return _process(shape, moves, _reward(draw, shape), _decisions(draw, shape))


def long_steps(draw: Draws) -> Process:
    """Most steps are batches, and each axis drains or is a ring."""
    shape, moves = _box(draw, first=4), []
    for axis, n in enumerate(shape):
        moves.append(Move(draw.decades(-0.5, 0.5), _along(shape, axis, -1), reward=draw.one_of(0.0, 3.0)))
        if n > 1 and draw.chance(0.6):
            moves.append(Move(draw.decades(-1, 0), _along(shape, axis, draw.one_of(n - 1, 2, 3))))
    reward = draw.one_of(_holding, _reward)(draw, shape)
    return _process(shape, moves, reward, _decisions(draw, shape, long=0.8))


def network(draw: Draws) -> Process:
    """Queues with holding costs. A server picks a queue, and arrivals are routed or turned away."""
    shape = _box(draw, first=2)
    axes, at = range(len(shape)), np.indices(shape, sparse=True)
    services = []
    for axis in axes:
        onward = draw.whole(axis + 1, len(shape) + 1)
        shift = tuple((k == onward and shape[k] > 1) - (k == axis) for k in axes)
        services.append(Move(draw.between(0.5, 3), shift))
    arrival, fare = draw.between(0.2, 2), draw.one_of(0.0, draw.decades(0, 2))
    entries = [Move(arrival, _along(shape, axis), reward=fare) for axis in axes]
    server = [Action([move], allowed=draw.one_of(None, at[k] > 0)) for k, move in enumerate(services)]
    route = [
        Action([move], allowed=draw.one_of(None, at[k] < shape[k] - 1)) for k, move in enumerate(entries)
    ]
    lists = [server + [Action()] * draw.whole(0, 1)]
    moves = [move for move in services if draw.chance(0.3)]
    if draw.chance(0.5):
        lists.append([*route, Action(reward=-draw.decades(0, 2))])
    else:
        moves += [entries[0]] + [move for move in entries[1:] if draw.chance(0.4)]
    return _process(shape, moves, _holding(draw, shape), [_complete(draw, shape, a) for a in lists])


def _menu(draw: Draws, shape: Shape, shift: Shape, priced: bool, paid: bool) -> list[Action]:
    """Many rates for one move, with a reward on firing if `priced`, and a reward rate if `paid`."""
    length = draw.whole(257, 300) if draw.chance(0.03) else round(draw.decades(0.3, 1.7))
    levels = draw.one_of(np.linspace(0, 1, length), draw.rng.random(length))
    top, mean, cost, power = (
        draw.decades(0, 1),
        draw.decades(0, 1),
        draw.decades(-1, 1),
        draw.one_of(1, 2, 0.5),
    )
    rates = top * (np.exp(-4 * levels) if priced else levels)
    noise = 1 + draw.one_of(0, 0, 0.3) * draw.rng.uniform(-1, 1, (2, length))
    fares = 4 * mean * levels * noise[0] * priced
    wages = -cost * rates**power * noise[1] * paid
    factors = _factors(draw, shape) if draw.chance(0.4) else {}
    diagonal = _weights(draw, shape, 0) if draw.chance(0.1) else None
    allowed = _mask(draw, shape) if draw.chance(0.3) else None
    actions = [
        Action([Move(rate, shift, factors, diagonal, fare)], wage, allowed)
        for rate, fare, wage in zip(rates.tolist(), fares.tolist(), wages.tolist(), strict=True)
    ]
    if draw.chance(0.2):
        actions = [replace(a, allowed=_mask(draw, shape)) if draw.chance(0.5) else a for a in actions]
    for _ in range(draw.one_of(0, 0, 1, 3)):
        like = actions[draw.whole(0, length - 1)]
        # A copy, two that it dominates, and three that look as if they belonged to the menu.
        actions += [
            draw.one_of(
                like,
                replace(like, reward=float(wages.min()) - 1),
                replace(like, moves=[replace(move, reward=move.reward - 1) for move in like.moves]),
                replace(like, moves=[replace(move, factors=_factors(draw, shape)) for move in like.moves]),
                replace(like, moves=[*like.moves, _move(draw, shape)]),
                replace(like, reward=_reward(draw, shape)),
            )
        ]
    if draw.chance(0.4):
        actions.append(Action((), draw.one_of(0.0, draw.between(-1, 1)), draw.one_of(None, allowed)))
    if draw.chance(0.4):
        actions = [actions[k] for k in draw.rng.permutation(len(actions))]
    return _complete(draw, shape, actions)


def _line(draw: Draws, *menus: tuple[int, bool, bool]) -> Process:
    """A tandem line. Each menu has its move, 0 for arrivals and -1 for departures, `priced` and `paid`."""
    shape = _box(draw, first=2)
    stations = [-1, *(axis for axis, n in enumerate(shape) if n > 1), -1]
    shifts = [
        tuple((k == stations[j + 1]) - (k == stations[j]) for k in range(len(shape)))
        for j in range(len(stations) - 1)
    ]
    if draw.chance(0.15):
        shifts[0] = _along(shape, 0, draw.whole(2, 3))
    controlled = [shifts[place] for place, _, _ in menus]
    moves = [Move(draw.decades(0, 0.7), s) for s in shifts if s not in controlled or draw.chance(0.2)]
    lists = [_menu(draw, shape, shifts[place], priced, paid) for place, priced, paid in menus]
    if draw.chance(0.2):
        lists.append(_decision(draw, shape))
    return _process(shape, moves, _holding(draw, shape) if draw.chance(0.8) else 0.0, lists)


def prices(draw: Draws) -> Process:
    return _line(draw, (0, True, False))


def speeds(draw: Draws) -> Process:
    return _line(draw, (draw.one_of(1, -1), False, True))


def prices_and_speeds(draw: Draws) -> Process:
    """Two menus, or one whose entries have both kinds of reward."""
    if draw.chance(0.5):
        return _line(draw, (draw.one_of(0, 0, -1), True, True))
    return _line(draw, (0, True, draw.chance(0.3)), (-1, draw.chance(0.3), True))


def same_move(draw: Draws) -> Process:
    """Two decisions set rates of one move, as the prices of two classes do."""
    place = draw.one_of(0, 0, -1)
    return _line(draw, (place, place == 0, place != 0), (place, draw.chance(0.7), draw.chance(0.5)))


def transient_states(draw: Draws) -> Process:
    """A part of the first axis is left for good, or may be."""
    shape = _box(draw, first=2)
    process, edge, way = _connected(draw, shape), draw.whole(1, shape[0] - 1) - 0.5, draw.one_of(1, -1)
    process = _stopped(process, lambda here, to: (way * (here - edge) > 0) & (way * (to - edge) < 0))
    if draw.chance(0.5):
        return process
    # The way out is an action, so whether the gains differ rests on the rewards.
    walled = _stopped(process, lambda here, to: (here > edge) != (to > edge))
    out = Move(draw.decades(-2, 1), _along(shape, 0, way), reward=draw.one_of(0.0, -20.0))
    lists = [list(actions) for actions in walled.decisions.values()][:2]
    return _process(shape, walled.moves, walled.reward, [*lists, [Action(), Action([out])]])


def absorbing(draw: Draws) -> Process:
    """A stock is sold off, or a few states stop every move."""
    shape = _box(draw, first=2)
    if draw.chance(0.4):
        way = draw.one_of(1, -1)
        lists = [_menu(draw, shape, _along(shape, 0, way), True, False)]
        moves = [Move(draw.decades(-1, 1), _along(shape, axis, way)) for axis in range(1, len(shape))]
        return _process(shape, moves, draw.one_of(0.0, _holding(draw, shape)), lists)
    running = np.ones(shape)
    running.flat[draw.rng.integers(0, running.size, draw.one_of(1, 1, 2, 3))] = 0
    final = draw.one_of(None, 0.0, 5.0)

    def stop(move: Move) -> Move:
        return replace(move, diagonal=running if move.diagonal is None else running * move.diagonal)

    def ended(reward: Field) -> Field:
        return reward if final is None else np.where(running, spread(reward, shape), final)

    return _changed(_connected(draw, shape), stop, ended)


def different_classes(draw: Draws) -> Process:
    """Parity or a wall divides the first axis. A place within the wall may lead to both sides."""
    shape = _box(draw, first=3)
    process, wall = _connected(draw, shape), draw.whole(1, shape[0] - 2)
    if draw.chance(0.3):
        return _changed(process, lambda m: replace(m, shift=(2 * m.shift[0], *m.shift[1:])), lambda r: r)
    if draw.chance(0.5):
        return _stopped(process, lambda here, to: (here >= wall) != (to >= wall))
    return _stopped(process, lambda here, to: (here != wall) & (np.sign(here - wall) != np.sign(to - wall)))


def equal_classes(draw: Draws) -> Process:
    """Copies of one process along a new last axis. A move may join them, and one may earn a little more."""
    copies = draw.whole(2, 3)
    inner = _box(replace(draw, states=max(draw.states // copies, 1)))[:3]
    shape = (*inner, copies)

    def copied(values: Field) -> Array:
        return np.repeat(spread(values, inner)[..., None], copies, axis=-1)

    def moved(move: Move) -> Move:
        diagonal = None if move.diagonal is None else copied(move.diagonal)
        return replace(move, shift=(*move.shift, 0), diagonal=diagonal)

    process = _changed(_connected(draw, inner), moved, copied)
    lists = [
        [a if a.allowed is None else replace(a, allowed=copied(a.allowed)) for a in actions]
        for actions in process.decisions.values()
    ]
    middle = {len(inner): 1.0 * (np.arange(copies) == 1)}
    forks = [Move(draw.decades(-2, 0), _along(shape, len(inner), way), middle) for way in (1, -1)]
    moves = [*process.moves, *(forks if draw.chance(0.4) else [])]
    extra = np.zeros(copies)
    extra[draw.whole(0, copies - 1)] = draw.one_of(0, 0, 0, draw.decades(-12, -2))
    return _process(shape, moves, spread(process.reward, shape) + extra, lists)


def zero_gain(draw: Draws) -> Process:
    """Nothing is earned, or costs can be escaped, or what is earned on the way up is paid on the way down."""
    shape = _box(draw)
    process, way = _connected(draw, shape), draw.whole(0, 3)
    if way == 0:
        return _changed(process, lambda move: replace(move, reward=0.0), lambda _: 0.0)
    if way == 1:
        return _changed(process, lambda move: replace(move, reward=float(move.shift[0])), lambda _: 0.0)
    arrivals = [Action([Move(draw.between(0.5, 2), _along(shape, axis))]) for axis in range(len(shape))]
    moves = [Move(draw.between(0.5, 2), _along(shape, axis, -1)) for axis in range(len(shape))]
    return _process(shape, moves, _holding(draw, shape), [[*arrivals, Action()]])


def ties(draw: Draws) -> Process:
    """Rates and rewards are small whole numbers, so that many actions are equally good."""
    shape = _box(draw)

    def plain(move: Move) -> Move:
        return Move(float(draw.whole(1, 2)), move.shift, reward=float(round(move.reward / 3)))

    def rounded(reward: Field) -> Field:
        return np.round(spread(reward, shape) / 2).astype(int)

    return _changed(_connected(draw, shape), plain, rounded)


def wide_rates(draw: Draws) -> Process:
    return _connected(draw, _box(draw), draw.between(2, 6))


def other_units(draw: Draws) -> Process:
    """Time and money are in very large or very small units. A factor may carry most of each rate."""
    process = draw.one_of(connected, network, prices)(draw)
    speed, money = draw.decades(-4, 3), draw.decades(-9, 9)
    size = draw.one_of(1, draw.decades(-4, 4), draw.decades(1, 4))

    def converted(move: Move) -> Move:
        sized = {0: size * move.factors.get(0, np.ones(process.shape[0]))} if size != 1 else {}
        return replace(
            move, rate=speed * move.rate / size, factors={**move.factors, **sized}, reward=money * move.reward
        )

    return _changed(process, converted, lambda reward: speed * money * spread(reward, process.shape))


# Each kind's generator, and its weight in a mixed run.
KINDS: dict[str, tuple[Callable[[Draws], Process], int]] = {
    "connected": (connected, 10),
    "anything": (anything, 10),
    "long-steps": (long_steps, 8),
    "network": (network, 10),
    "prices": (prices, 7),
    "speeds": (speeds, 7),
    "prices-and-speeds": (prices_and_speeds, 7),
    "same-move": (same_move, 5),
    "transient-states": (transient_states, 7),
    "absorbing": (absorbing, 5),
    "different-classes": (different_classes, 4),
    "equal-classes": (equal_classes, 5),
    "zero-gain": (zero_gain, 4),
    "ties": (ties, 3),
    "wide-rates": (wide_rates, 6),
    "other-units": (other_units, 2),
}


def _given_actions(draw: Draws, shape: Shape, actions: Sequence[Action]) -> int | Array:
    """Allowed actions, as a number or a thin array where that is enough."""
    allowed = np.array([offered(action, shape) for action in actions])
    thin = draw.one_of((1,) * len(shape), _thin(draw, shape), shape)
    liking = 1 + draw.rng.random((len(actions), *thin))
    chosen, liked = (liking * allowed).argmax(axis=0), liking.argmax(axis=0)
    if (chosen == liked).all():
        return int(liked.item()) if liked.size == 1 else np.asarray(liked)
    return np.asarray(chosen.astype(draw.one_of(np.int64, np.uint16)))


def _request(draw: Draws, process: Process, table: Table) -> Request:
    choices = sum(len(menu) for menus in table.menus for menu in menus)
    events = min(
        draw.one_of(draw.decades(-3, 0), draw.decades(0, 2), draw.decades(0, 3.7)), 15.0 * draw.states
    )
    horizon = min(events, MOST_HORIZON_WORK / choices) / (table.fastest or 1.0)
    times = [horizon * draw.one_of(0, 1, draw.between(0, 1), draw.decades(-4, 0)) for _ in range(4)]
    return Request(
        start=tuple(draw.whole(0, n - 1) for n in process.shape),
        discount=draw.decades(-7, 2),
        horizon=horizon,
        moment=horizon * (draw.between(0, 1) if draw.chance(0.8) else draw.whole(0, 1)),
        times=draw.one_of(sorted, list)(times[: draw.whole(1, 4)]),
        actions={name: _given_actions(draw, process.shape, a) for name, a in process.decisions.items()},
        as_function=[name for name in process.decisions if draw.chance(0.3)],
        default_start=draw.chance(0.3),
        tol=draw.one_of(1e-2, 1e-4, 1e-7) if draw.chance(0.2) else None,
    )


def draw_process(
    seed: int, number: int, kind: str | None = None, states: int = MOST_STATES
) -> tuple[str, Process, Table, Request]:
    """A process of a run, after its kind. Naming the kind that it has anyway gives the same process."""
    draw = Draws(np.random.default_rng([seed, number]), states, large=False)
    weights = np.array([weight for _, weight in KINDS.values()])
    drawn = str(draw.rng.choice(list(KINDS), p=weights / weights.sum()))
    process = KINDS[kind or drawn][0](draw)
    table = Table.of(process)
    return kind or drawn, process, table, _request(draw, process, table)
