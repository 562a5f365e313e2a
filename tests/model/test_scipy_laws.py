"""SciPy's laws whose atoms have round-off, and those whose tails SciPy integrates."""

import math
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tandemlab as tl
from tandemlab.demand.scipy_distribution import ScipyDistribution

pytestmark = pytest.mark.filterwarnings("error")
new_style = pytest.mark.skipif(not hasattr(stats, "truncate"), reason="this SciPy has no such classes")


class Quarters(stats.rv_discrete):
    def _pmf(self, k):
        return np.full(np.shape(k), 0.25)


def listed(values):
    return stats.rv_discrete(values=(values, [0.25] * 4))


@pytest.mark.parametrize(
    ("values", "law"),
    [
        ("0.7 1.1 2.3 100.1", lambda loc: listed([0.7, 1.1, 2.3, 100.1])(loc=loc)),
        ("0.7 1.1 2.3 100.1", lambda loc: listed([0.7, 1.1, 2.3, 100.1])(loc)),
        ("0.7 1.1 2.3 100.1", lambda loc: listed(np.float32([0.7, 1.1, 2.3, 100.1]))(loc)),
        ("0.7 1.4 2.1 2.8", lambda loc: listed(0.7 * np.arange(1, 5))(loc)),
        ("1 2 3 4", lambda loc: stats.randint(1, 5, loc=loc)),
        ("1 2 3 4", lambda loc: Quarters(a=1, b=4)(loc)),
    ],
)
def test_those_who_would_pay_exactly_the_price_buy(values, law):
    for loc in ["0", "0.1", "0.2", "0.36", "0.57", "-0.9", "-100", "19.99"]:
        found = ScipyDistribution(law(float(loc)))
        prices = np.array([float(Decimal(value) + Decimal(loc)) for value in values.split()])
        assert found.survival(prices).tolist() == found.survival(found.atoms).tolist() == [1, 0.75, 0.5, 0.25]
        assert found.survival(np.nextafter(found.atoms, np.inf)).tolist() == [0.75, 0.5, 0.25, 0]
        assert found.price_for([1, 0.75, 0.5, 0.25]).tolist() == found.atoms.tolist()
        assert_allclose(found.atoms, prices, atol=1e-5)


def test_the_best_price_is_the_decimal():
    law = stats.rv_discrete(values=([0.7, 1.1], [0.9, 0.1]))(loc=0.1)
    line = tl.Line(stations={"rate": 1, "buffer": 0}, customers={"arrival_rate": 1, "reservation_price": law})
    assert tl.optimize(line, policy="static").price == 0.8
    assert tl.evaluate(line, 0.8).gain == pytest.approx(0.4)


def test_values_that_differ_by_round_off_are_one_atom():
    law = ScipyDistribution(listed([0.7 + 0.1, 0.8, 1, 2]))
    assert law.atoms.tolist() == [0.8, 1, 2] and law.survival([0.8, 0.9]).tolist() == [1, 0.5]


def from_density(density):
    class Law(stats.rv_continuous):
        def _pdf(self, x):
            return density(x)

    return Law(a=0)()


def truncated():
    return stats.truncate(stats.Normal(mu=20, sigma=5), lb=0)


CUT = stats.truncnorm(-4, np.inf, 20, 5)
CLASSIC = [
    (lambda: from_density(lambda x: x * np.exp(-x / 5) / 25), stats.gamma(2, scale=5).sf),
    (lambda: from_density(lambda x: np.exp(-x) / np.sqrt(np.pi * x)), stats.gamma(0.5).sf),
    (lambda: from_density(lambda x: 1.5 * (1 + x) ** -2.5), stats.lomax(1.5).sf),
    (
        lambda: from_density(lambda x: np.select([x < 7, x < 27], [0.1, 0.015])),
        lambda x: np.interp(x, [0, 7, 27], [1, 0.3, 0]),
    ),
    (
        lambda: from_density(lambda x: 0.99 * np.exp(-x) + 0.01 * stats.norm.pdf(x, 900, 0.5)),
        lambda x: 0.99 * np.exp(-x) + 0.01 * stats.norm.sf(x, 900, 0.5),
    ),
    (lambda: stats.geninvgauss(-0.5, 2), stats.invgauss(0.5, scale=2).sf),
    (lambda: stats.skewnorm(-1, 20, 5), lambda x: stats.norm.sf(x, 20, 5) ** 2),
]
NEW = [
    (truncated, CUT.sf),
    (lambda: 2 * truncated() + 1, lambda x: CUT.sf((x - 1) / 2)),
    (lambda: stats.exp(truncated() / 10), lambda x: CUT.sf(10 * np.log(x))),
    (lambda: stats.order_statistic(truncated(), r=1, n=3), lambda x: CUT.sf(x) ** 3),
    (lambda: stats.truncate(stats.Normal(mu=1e4, sigma=2), lb=0), stats.norm(1e4, 2).sf),
    (lambda: stats.truncate(stats.exp(stats.Normal()), lb=1), lambda x: 2 * stats.lognorm.sf(x, 1)),
    (
        lambda: stats.Mixture([truncated(), stats.Normal(mu=900, sigma=0.1)], weights=[0.99, 0.01]),
        lambda x: 0.99 * CUT.sf(x) + 0.01 * stats.norm.sf(x, 900, 0.1),
    ),
]


@pytest.mark.parametrize(("make", "tail"), CLASSIC + [pytest.param(*pair, marks=new_style) for pair in NEW])
def test_an_integrated_tail_keeps_its_digits(make, tail):
    law = ScipyDistribution(make())
    shares = np.append(np.linspace(0.999, 0.002, 50), [1e-5, 1e-20, 1e-100])
    prices = law.price_for(shares)
    # The stepped density ends at 27, where floats cannot tell such small shares apart.
    told = np.spacing(prices) * law.density(prices - 1e-9) < 1e-10 * shares
    assert told[:-2].all()
    assert_allclose(tail(prices[told]), shares[told], rtol=1e-9)
    assert_allclose(law.survival(prices[told]), tail(prices[told]), rtol=1e-9)
    assert_allclose(law.survival([-np.inf, np.inf, np.nan]), [1, 0, np.nan])
    assert law.price_for([1, 0]).tolist() == list(law.distribution.support())


@new_style
def test_a_truncated_law_is_priced_without_scipys_integrals(monkeypatch):
    def solved(law):
        customers = tl.Customers(arrival_rate=20, reservation_price=law)
        return tl.optimize(tl.Line(stations=[{"rate": 8, "buffer": 2}] * 2, customers=customers))

    law = truncated()
    monkeypatch.setattr(type(law), "_quadrature", lambda *_, **__: pytest.fail("SciPy integrates"))
    found, expected = solved(law), solved(CUT)
    assert found.gain == pytest.approx(expected.gain, rel=1e-10)
    assert_allclose(found.policy, expected.policy, rtol=1e-8)


def test_a_density_that_cannot_be_tabulated_is_left_to_scipy(caplog):
    law = ScipyDistribution(from_density(lambda x: math.exp(-x)))
    assert caplog.text.count("left to SciPy's integration") == 1
    assert law.survival(2) == pytest.approx(math.exp(-2))
    assert law.price_for(0.25) == pytest.approx(math.log(4))


@new_style
@pytest.mark.parametrize(
    "made",
    ["X", "stats.truncate(X, lb=0)", "2 * X + 1", "stats.Mixture([X, stats.truncate(X + 20, lb=0)])"],
)
def test_a_normal_law_keeps_its_parameters_in_a_pickle(made):
    law = eval(made, {"stats": stats, "X": stats.Normal(mu=20, sigma=5)})
    customers = tl.Customers(arrival_rate=1, reservation_price=law)
    again = pickle.loads(pickle.dumps(customers))
    assert_allclose(again.demand([18, 25, 45]), law.ccdf([18, 25, 45]), rtol=1e-6)
    assert again.to_dict() == customers.to_dict()


@pytest.mark.filterwarnings("ignore")
def test_a_density_that_takes_no_arrays_is_named():
    class Scalar(stats.rv_continuous):
        def _pdf(self, x):
            return math.exp(-x)

        def _cdf(self, x):
            return -np.expm1(-x)

    with pytest.raises(tl.InputError, match="density that fails on an array"):
        tl.Customers(arrival_rate=1, reservation_price=Scalar(a=0)())
    menu = tl.Customers(arrival_rate=1, reservation_price=Scalar(a=0)(), prices=[1, 2])
    assert menu.demand(2) == pytest.approx(math.exp(-2))


def test_a_tabulated_law_pickles():
    law = ScipyDistribution(stats.geninvgauss(1, 2))
    assert pickle.loads(pickle.dumps(law)).survival(3) == law.survival(3)


def made(name, **shapes):
    return stats.make_distribution(getattr(stats, name))(**shapes)


def cut(law, low, high=np.inf):
    kept = law.sf(low) - law.sf(high)
    return lambda x: (law.sf(x) - law.sf(high)) / kept


ARCSINE, POLE = stats.arcsine(20, 10), stats.beta(2, 0.3, scale=30)
FORMULAS = [
    (lambda: made("arcsine") * 10 + 20, ARCSINE.sf),
    (lambda: stats.order_statistic(made("arcsine") * 10 + 20, r=1, n=2), lambda x: ARCSINE.sf(x) ** 2),
    (lambda: stats.truncate(made("beta", a=2, b=0.3) * 30, lb=3), cut(POLE, 3)),
    (lambda: stats.truncate(made("beta", a=2, b=0.3), lb=0.1) * -30 + 40, lambda x: 1 - cut(POLE, 3)(40 - x)),
    (lambda: stats.truncate(made("gamma", a=0.4) + 20, ub=25), cut(stats.gamma(0.4, 20), 20, 25)),
    (lambda: stats.truncate(made("genpareto", c=0.1), lb=1) * 2, cut(stats.genpareto(0.1, scale=2), 2)),
    (lambda: stats.truncate(made("invgauss", mu=0.5), lb=0.2), cut(stats.invgauss(0.5), 0.2)),
    (lambda: stats.truncate(stats.Normal(mu=20), lb=10, ub=12), stats.truncnorm(-10, -8, 20).sf),
    (lambda: stats.truncate(stats.Normal(), lb=8, ub=10), stats.truncnorm(8, 10).sf),
    (lambda: stats.abs(stats.truncate(stats.Normal(), lb=-2, ub=2)), stats.truncnorm(0, 2).sf),
    (lambda: 1 / stats.truncate(stats.Normal(), lb=1), lambda x: stats.truncnorm(1, np.inf).cdf(1 / x)),
]


@new_style
@pytest.mark.parametrize(("make", "tail"), FORMULAS)
def test_a_tail_comes_from_the_formula_of_the_law_inside(make, tail, caplog):
    with np.errstate(invalid="ignore"):  # SciPy finds NaN for the mass of a truncated invgauss
        given = make()
    law = tl.Customers(arrival_rate=1, reservation_price=given).reservation_price
    shares = np.array([0.9, 0.5, 0.1])
    prices = law.price_for(shares)
    assert_allclose(law.survival(prices), tail(prices), rtol=1e-13)
    assert_allclose(tail(prices), shares, rtol=1e-11)
    assert_allclose([law.price_for(share) for share in shares], prices, rtol=1e-13)
    assert_allclose(law.density(prices), (tail(prices - 1e-7) - tail(prices + 1e-7)) / 2e-7, rtol=1e-5)
    assert not caplog.text


@new_style
def test_tails_past_the_reach_of_a_formula():
    far = ScipyDistribution(stats.truncate(stats.Normal(), lb=40))
    assert far.survival(41) == pytest.approx(stats.truncnorm.sf(41, 40, np.inf), rel=1e-11, abs=0)
    # Only the lower tail has a formula.
    law = ScipyDistribution(made("maxwell") * 2)
    assert law.survival(30) == pytest.approx(stats.chi.sf(15, 3), rel=1e-11, abs=0)


def test_a_table_that_misses_the_mass_at_a_pole_is_not_used():
    class Pole(stats.rv_continuous):
        def _pdf(self, x):
            return 0.5 / np.sqrt(1 - x)

    assert ScipyDistribution(Pole(a=0, b=1)).survival(0.75) == pytest.approx(0.5, rel=1e-13)


def test_a_table_needs_no_median():
    class Law(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

        def _ppf(self, share):
            raise ValueError

    assert ScipyDistribution(Law(a=0)).price_for(1e-50) == pytest.approx(50 * math.log(10))


def test_equal_laws_share_a_table_and_a_formula_needs_none():
    first, second = (ScipyDistribution(stats.skewnorm(-4, 20, 5)) for _ in range(2))
    assert first._integrated is second._integrated is not None
    assert ScipyDistribution(stats.skewnorm(a=4))._integrated is None


def test_the_import_calls_no_lapack():
    program = "import numpy; numpy.linalg.inv = None; import tandemlab.demand.integral"
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("values", "make", "share"),
    [
        (15.0, lambda a: stats.expon(scale=a), math.exp(-1)),
        (10.0, lambda a: stats.uniform(a, 10), 0.5),
        ([0.0, 10, 20], lambda a: stats.rv_histogram(([1, 1], a), density=False), 0.25),
        ([10.0, 20], lambda a: stats.rv_discrete(values=(a, [0.5, 0.5])), 0.5),
        pytest.param(15.0, lambda a: stats.truncate(stats.Normal() + a, ub=a + 50), 0.5, marks=new_style),
    ],
)
def test_a_later_change_to_a_parameter_does_not_reach_the_law(values, make, share):
    array = np.array(values)
    law = ScipyDistribution(make(array))
    table = law.to_dict()
    array *= 3
    assert law.survival(15) == pytest.approx(share)
    assert law.to_dict() == table == pickle.loads(pickle.dumps(law)).to_dict()


def test_laws_from_one_histogram_are_equal_until_it_changes():
    edges = np.array([0.0, 10, 20])
    frozen = stats.rv_histogram(([1, 1], edges), density=False)()
    first = ScipyDistribution(frozen)
    assert len({first, ScipyDistribution(frozen)}) == 1
    edges[1] = 5
    assert first != ScipyDistribution(frozen)
