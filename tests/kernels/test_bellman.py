"""The Bellman kernel against NumPy, on rows with gaps between them that it must leave alone."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tandemlab import _kernels
from tandemlab.chain.menus import Menu, pieces_through
from tandemlab.chain.rough import floats, rough_type
from tandemlab.chain.team import Team
from tandemlab.solvers.threads import using_threads

# Rows shorter than a vector, with ragged ends, of just one span, and of two and three.
LENGTHS = [1, 3, 8, 37, 1024, 1030, 2101]
FORMS = ["number", "row", "column", "state", "mixed"]
UNTOUCHED = 77


class Table(NamedTuple):
    """For the kernel, and written out by row and column."""

    kernel: _kernels.Table
    values: np.ndarray


class Option(NamedTuple):
    """`rates` is by field, and the arrays are by row and column."""

    offer: _kernels.Offer
    worth: np.ndarray
    rates: dict
    actions: np.ndarray


class Rows:
    """A random vector x, and the makers of tables and options on it."""

    def __init__(self, length, rows=6, gap=2, roughness=1.0):
        self.rng = rng = np.random.default_rng([length, rows])
        self.shape, self.stride, self.size = (rows, length), length + gap, rows * (length + gap) - gap
        self.entries = self.stride * np.arange(rows)[:, None] + np.arange(length)
        self.x = rng.normal(size=rows).repeat(self.stride)[: self.size] + roughness * rng.normal(
            size=self.size
        )
        self.menus = []

    def step(self, offset):
        """Where a link stays in the array, and the change of x along it."""
        targets = self.entries + offset
        linked = (targets >= 0) & (targets < self.size)
        return linked, linked * (self.x.take(targets, mode="clip") - self.x[self.entries])

    def table(self, form, low=0.2, flags=False):
        rng, (rows, length) = self.rng, self.shape
        scale, weights, origins, profiles = 1.0 if flags else rng.uniform(low, 2), None, None, None
        if form in ("row", "mixed"):
            weights = (np.arange(rows) % 4 != 1) * (1.0 if flags else rng.uniform(low, 2, rows))
        if form in ("column", "state", "mixed"):
            profiles = rng.uniform(low, 2, rows * length) * (rng.random(rows * length) < 0.7)
            profiles = (profiles > 0).astype(np.uint8) if flags else profiles
        if form in ("state", "mixed"):
            origins = length * (np.arange(rows) if form == "state" else np.arange(rows) % 3 - 1)
        values = scale * np.ones(self.shape) * (1 if weights is None else weights[:, None])
        if profiles is not None:
            first = np.zeros((rows, 1), int) if origins is None else origins[:, None]
            values *= np.where(first < 0, 1, profiles[first + np.arange(length)])
        return Table(_kernels.Table(scale, weights, origins, profiles), values)

    def plain(self, links=(), rewards=(), allowed="number", action=0):
        """Each link is an offset, the form of its rates, and a field."""
        links = [(offset, self.table(form), field) for offset, form, field in links]
        worth = sum(rates.values * self.step(offset)[1] for offset, rates, _ in links)
        rates = {field: rates.values for _, rates, field in links}
        return self._option(links, worth, rates, rewards, allowed, self.table("number"), -1, action)

    def menu(self, pieces, coefficients, offset, field, outside="row", inside="column", allowed="number"):
        """The action of piece p is 1000 + p, and that of a move that cannot fire is 999."""
        knots, (outside, inside), (linked, step) = (
            coefficients[0],
            map(self.table, (outside, inside)),
            self.step(offset),
        )
        piece = np.searchsorted(knots, -inside.values * step, "right")
        origin, height, descent, bend = np.moveaxis(coefficients[1][piece], -1, 0)
        d, factor = -inside.values * step - origin, outside.values * linked
        worth = factor * (height - d * (descent + bend * d / 2))
        rates = {field: factor * inside.values * np.maximum(descent + bend * d, 0)}
        self.menus.append(pieces)
        numbers = np.arange(1000, 1001 + len(knots), dtype=np.int32)
        link = offset, outside, field
        option = self._option(
            [link], worth, rates, ["column"], allowed, inside, len(self.menus) - 1, 999, numbers
        )
        return option._replace(actions=np.where(factor * inside.values > 0, numbers[piece], 999))

    def any_menu(self, knots, *arguments, **keywords):
        """Quadratic pieces that need not even meet, so that a wrong piece shows. The buckets are uneven."""
        at, pieces = np.sort(self.rng.normal(size=knots) ** 3), self.rng.random((knots + 1, 4))
        buckets = np.searchsorted(at, np.linspace(at[0], at[-1], 9, endpoint=False), "right")
        searchable = _kernels.Pieces(at, pieces, buckets.clip(1, max(knots - 1, 1)))
        return self.menu(searchable, (at, pieces), *arguments, **keywords)

    def _option(self, links, worth, rates, rewards, allowed, inside, menu, action, numbers=None):
        rewards, allowed = [self.table(form, low=-2) for form in rewards], self.table(allowed, flags=True)
        links = [(offset, table.kernel, field) for offset, table, field in links]
        tables = [reward.kernel for reward in rewards]
        offer = _kernels.Offer(links, tables, allowed.kernel, inside.kernel, menu, action, numbers)
        worth = np.where(allowed.values, worth + sum(reward.values for reward in rewards), -np.inf)
        return Option(offer, worth, rates, np.full(self.shape, action))

    def stencil(self, rate):
        """One move, to the row before."""
        weights, none = rate * (np.arange(self.shape[0]) > 0)[:, None], np.zeros(1, np.uint8)
        rows = self.size, self.shape[1], self.entries[:, 0].copy(), np.array([-self.stride]), weights
        return _kernels.Stencil(*rows, [None], none, False, None, 1, 1, False, [None], none)

    def apply(
        self, decisions, rate=0.0, rewards=(), discount=0.0, precision=np.float64, halved=False, **keywords
    ):
        """The range and sum of T, then by row and column its residual, three fields, gates and actions."""
        offers = [[option.offer for option in options] for options in decisions]
        control = _kernels.Control(self.stencil(rate), [table.kernel for table in rewards], offers, discount)
        residual = np.full(self.size, UNTOUCHED, rough_type(precision, halved))
        fields = np.full((3, self.size), UNTOUCHED, precision)
        gates, actions = (np.full((len(offers), self.size), UNTOUCHED, kind) for kind in (np.uint8, np.int32))
        outputs = {"residual": residual, "fields": list(fields), "gates": list(gates), "actions": actions}
        ends = _kernels.bellman(control, self.x, self.menus, **outputs, **keywords)
        assert ends == _kernels.bellman(control, self.x, self.menus, **keywords)
        for written in (residual[None], fields, gates, actions):
            assert (np.delete(written, self.entries.ravel(), axis=1) == UNTOUCHED).all()
        return (
            ends,
            floats(residual)[self.entries],
            *(each[:, self.entries] for each in (fields, gates, actions)),
        )

    def check(self, *decisions, rewards=(), precision=np.float64):
        rewards = [self.table(form, low=-2) for form in rewards]
        ends, residual, fields, gates, actions = self.apply(
            decisions, 1.5, rewards, 0.25, precision, constant=0.75, centre=1, unit=4
        )
        values = 1.5 * self.step(-self.stride)[1] - 0.25 * self.x[self.entries] + 0.75
        values, rates = values + sum(table.values for table in rewards), np.zeros((3, *self.shape))
        for d, options in enumerate(decisions):
            worths = np.array([option.worth for option in options])
            values, best = values + worths.max(axis=0), worths.argmax(axis=0)
            assert_array_equal(gates[d], best if len(options) > 1 else UNTOUCHED)
            for o, option in enumerate(options):
                assert_array_equal(actions[d][best == o], option.actions[best == o])
                for field in set(option.rates) - {-1}:
                    rates[field] += option.rates[field] * (best == o)
        close = dict.fromkeys(("rtol", "atol"), 1e-6 if precision is np.float32 else 1e-12)
        assert_allclose(ends[:2], (values.min(), values.max()), rtol=1e-12, atol=1e-13)
        assert ends[2] == pytest.approx(values.sum(), abs=1e-12 * np.abs(values).sum())
        assert_allclose(residual, (values - 1) / 4, **close)
        if precision is np.float32:
            rough = self.apply(
                decisions, 1.5, rewards, 0.25, precision, True, constant=0.75, centre=1, unit=4
            )[1]
            assert_allclose(rough, residual, rtol=2**-8)
        assert_allclose(fields, rates, **close)


@pytest.mark.parametrize("length", LENGTHS)
def test_rewards_in_every_form(length):
    for forms in (*([form] for form in FORMS), FORMS, []):
        Rows(length).check(rewards=forms)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("form", FORMS)
def test_plain_options(length, form):
    rows = Rows(length)
    options = [
        rows.plain([(1, form, 0), (-rows.stride - 1, "state", 1)], [form, "number"], allowed=form, action=5),
        rows.plain(rewards=["row"], action=300),
        rows.plain([(rows.stride, form, -1), (-1, "number", 0)], allowed="mixed", action=2),
    ]
    rows.check(options)
    rows.check([rows.plain([(-3, form, 2), (2 * rows.stride, "column", 0)], [form, "number"], action=4)])


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("knots", [1, 2, 9, 500])
def test_a_menu_on_smooth_and_on_rough_values(length, knots):
    for roughness in (1e-3, 3):
        for place, (outside, inside) in enumerate(zip(FORMS, FORMS[2:] + FORMS[:2], strict=True)):
            rows = Rows(length, roughness=roughness)
            offset = [rows.stride, -rows.stride, 1, -2, rows.stride + 1][place]
            rows.check([rows.any_menu(knots, offset, place % 3, outside, inside)])


def mixture(rows):
    """Decisions that share fields, and in which menus compete with each other and with plain options."""
    return (
        [
            rows.any_menu(9, rows.stride, 0, allowed="state"),
            rows.plain([(-1, "column", 1)], ["state"], action=1),
            rows.any_menu(40, 1, 2, "mixed", "number", allowed="row"),
        ],
        [rows.any_menu(3, rows.stride, 0, "number", "state")],
        [rows.plain([(-1, "row", 1)], allowed="column"), rows.plain(action=1)],
    )


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_several_decisions(length, precision):
    for gap, roughness in [(0, 1), (3, 1e-3)]:
        rows = Rows(length, gap=gap, roughness=roughness)
        rows.check(*mixture(rows), rewards=["mixed"], precision=precision)


@pytest.mark.parametrize("threads", [1, 3])
def test_threads(threads):
    rows = Rows(1301, rows=71)
    with using_threads(threads, Team()):
        rows.check(*mixture(rows), rewards=["state"])


def test_a_gate_tells_256_options_apart():
    rows = Rows(37)
    rows.check([rows.plain([(1, "state", 0)], ["state"], "state", k) for k in range(255)] + [rows.plain()])
    one = _kernels.Table(1.0)
    best = rows.plain()._replace(offer=_kernels.Offer([], [one], one, one, -1, 70_000, None))
    *_, gates, actions = rows.apply([[rows.plain()] * 255 + [best]])
    assert (gates == 255).all() and (actions == 70_000).all()


def test_the_first_of_equal_options_is_taken():
    rows = Rows(37)
    rows.check([rows.plain(allowed="state", action=7), rows.plain(action=8), rows.plain(action=9)])


def one_menu(rows, pieces):
    """What it is worth on the move to the next row, its rate, and the cost of that move."""
    one, rows.menus = _kernels.Table(1.0), [pieces]
    offer = _kernels.Offer([(rows.stride, one, 0)], [], one, one, 0, 0, None)
    control, (worth, rates) = _kernels.Control(rows.stencil(0.0), [], [[offer]]), np.zeros((2, rows.size))
    _kernels.bellman(control, rows.x, rows.menus, residual=worth, fields=[rates])
    return worth[rows.entries[:-1]], rates[rows.entries[:-1]], -rows.step(rows.stride)[1][:-1]


@pytest.mark.parametrize("actions", [1, 2, 10, 501])
@pytest.mark.parametrize("roughness", [1e-3, 3])
def test_a_menu_is_the_best_of_its_actions_and_its_ramps_add_little(actions, roughness):
    rows = Rows(131, roughness=roughness)
    rates = rows.rng.uniform(0, 4, actions)
    rewards = -((rates - 2) ** 2) - (np.arange(actions) % 5 == 4)
    menu, _ = Menu.best_of(rates, rewards)
    worth, rate, cost = one_menu(rows, menu.pieces())
    worths = rewards - rates * cost[..., None]
    assert_allclose(worth, worths.max(axis=-1), atol=1e-13)
    assert_array_equal(rate, rates[worths.argmax(axis=-1)])

    ramped, slope, _ = one_menu(rows, menu.pieces(slack=0.5))
    assert -1e-12 <= (ramped - worth).min() <= (ramped - worth).max() <= 0.5 / 4 + 1e-12
    assert (ramped > worth + 1e-9).any() or roughness < 1 or actions == 1
    rows.x[rows.entries] -= 1e-8 * np.arange(6)[:, None]
    assert_allclose((ramped - one_menu(rows, menu.pieces(slack=0.5))[0]) / 1e-8, slope, atol=1e-4)


@pytest.mark.parametrize("knots", [2, 500])
def test_quadratic_pieces_follow_a_parabola(knots):
    """A rate u from 0 to 2, at a cost of u² / 2, is best at −Δ."""
    at = np.linspace(-2, 0, knots)
    worth, rate, cost = one_menu(Rows(131), pieces_through(at, at**2 / 2, -at))
    best = (-cost).clip(0, 2)
    assert_allclose(rate, best, atol=1e-13)
    assert_allclose(worth, -best * cost - best**2 / 2, atol=1e-13)


def test_a_cost_on_a_switch_takes_the_slower_action():
    rows = Rows(40)
    rows.x[rows.entries] = -np.arange(6)[:, None] * (np.arange(40) // 10)
    menu, _ = Menu.best_of(np.array([3.0, 2, 1, 0]), np.array([6.0, 5, 3, 0]))
    _, rate, cost = one_menu(rows, menu.pieces())
    assert_array_equal(rate, 3 - cost)


def test_small_steps_of_large_values_keep_their_digits():
    rows = Rows(131)
    rows.x = np.round(64 * rows.x)
    decisions = mixture(rows)
    small = rows.apply(decisions, 1.5)
    rows.x += 2.0**50
    for found, expected in zip(rows.apply(decisions, 1.5), small, strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("column", [0, 17, 36])
def test_a_nan_shows_in_the_range(column):
    rows = Rows(37)
    decisions = mixture(rows)
    rows.x[rows.entries[2, column]] = np.nan
    control = _kernels.Control(rows.stencil(1.0), [], [[each.offer for each in d] for d in decisions])
    assert not np.isfinite(_kernels.bellman(control, rows.x, rows.menus)).all()


def test_arrays_that_do_not_fit_are_refused():
    rows = Rows(8)
    offers = [[rows.any_menu(2, 1, 1).offer]]
    control, whole = _kernels.Control(rows.stencil(1.0), [], offers), np.zeros(rows.size)
    for words, changes in [
        ("entries", {"x": rows.x[1:].copy()}),
        ("envelope", {"menus": []}),
        ("field is missing", {"fields": [whole]}),
        ("entries", {"fields": [whole, whole[1:]]}),
        ("entries", {"gates": [np.zeros(rows.size - 1, np.uint8)]}),
        ("each decision", {"actions": np.zeros((2, rows.size), np.int32)}),
    ]:
        with pytest.raises(ValueError, match=words):
            _kernels.bellman(control, **{"x": rows.x, "menus": rows.menus} | changes)
