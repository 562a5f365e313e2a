"""The benchmark's tables for lines and chains. Each section yields its rows, the heading first."""

from __future__ import annotations

import sys
from statistics import geometric_mean

from bench import lines, product, real_lines, splits
from bench.harness import AGREEMENT, Bench, Rows, apart, must_agree
from bench.lines import Model
from bench.processes import Run


def _seconds(done: Run) -> str:
    return done.failure or f"{done.seconds:.2f}"


def _triads(bench: Bench, done: Run) -> str:
    return f"{1e9 * done.seconds / done.result['states'] / bench.triad:.0f}"


def _split(done: Run) -> tuple[str, str]:
    if done.failure:
        return "", ""
    return f"{done.result['building']:.2f}", f"{done.result['solving']:.2f}"


def race(bench: Bench) -> Rows:
    """A million states, against assembled PETSc with BiCGStab and ILU(0). Seconds, whole process."""
    yield "line", "tandemlab", "triads", "PETSc", "building", "solving", "ratio"
    ratios, bound = [], ""
    for name, model in lines.TEN.items():
        ours = bench.ours(model)
        theirs = bench.peer("petsc", model, ours.result["gain"])
        ratio = ""
        if theirs.timed_out or not theirs.failure:
            ratios.append(theirs.seconds / ours.seconds)
            ratio = f"{'at least ' * theirs.timed_out}{ratios[-1]:.1f}"
            bound = "at least " if theirs.timed_out else bound
        yield name, _seconds(ours), _triads(bench, ours), _seconds(theirs), *_split(theirs), ratio
    if ratios:
        yield f"geometric mean of {len(ratios)}", "", "", "", "", "", f"{bound}{geometric_mean(ratios):.1f}"


def peers(bench: Bench) -> Rows:
    """About 100,000 states, against all peers. Seconds, whole process."""
    yield "line", "solver", "seconds", "building", "solving", "ratio"
    for name, model in lines.SMALL.items():
        ours = bench.ours(model)
        yield name, "tandemlab", _seconds(ours), "", f"{ours.result['seconds']:.2f}", ""
        for peer in ("petsc", "rvi", "storm", "lu"):
            theirs = bench.peer(peer, model, ours.result["gain"])
            ratio = "" if theirs.failure else f"{theirs.seconds / ours.seconds:.1f}"
            yield name, peer, _seconds(theirs), *_split(theirs), ratio


def network(bench: Bench) -> Rows:
    """The tandem network of the Quantitative Verification Benchmark Set, at c = 1023. Seconds."""
    yield "solver", "seconds", "building", "solving", "mean customers"
    mean = None
    for name in ("tandemlab", "storm"):
        done = bench.peer(f"{name}-network", 1023, mean)
        mean = done.result.get("gain")
        yield name, _seconds(done), *_split(done), f"{mean:.6f}" if mean else ""


def kernel(bench: Bench) -> Rows:
    """The product with Q at about 1e7 states. Nanoseconds a state."""
    yield "stations", "triad", "product", "CSR", "product / triad", "CSR / product"
    for shape in product.SHAPES:
        triad, ours, csr = apart(product.nanoseconds, shape)
        yield str(len(shape)), *(f"{figure:.2f}" for figure in (triad, ours, csr, ours / triad, csr / ours))


def _sizes(bench: Bench, *models: Model, repeats: int | None = None) -> Rows:
    yield "stations", "states", "seconds", "triads", "bytes a state", "cycles"
    for model in models:
        done = bench.ours(model, repeats=repeats)
        states = done.result["states"]
        costs = _seconds(done), _triads(bench, done), f"{done.peak_bytes / states:.0f}"
        yield str(len(model["stations"])), f"{states:,}", *costs, str(done.result["cycles"])


def size(bench: Bench) -> Rows:
    """Four stations, with buffers of 30 and of 54."""
    return _sizes(bench, lines.MILLION, lines.TEN_MILLION)


def uneven(bench: Bench) -> Rows:
    """Ten million states, with uneven rates and buffers. The target is at most 38 bytes a state."""
    return _sizes(bench, *lines.UNEVEN.values())


def capacity(bench: Bench) -> Rows:
    """Five stations, with buffers of 38 and of 61, once. It needs 24 GiB, and runs only when named."""
    return _sizes(bench, lines.HUNDRED_MILLION, lines.BILLION, repeats=1)


def rival(bench: Bench) -> Rows:
    """Against the build that --rival names. Seconds, whole process. This runs only when named."""
    yield "work", "line", "this build", "the rival", "ratio"
    for work, task, models in (
        ("optimize", ["optimize"], lines.TEN),
        ("evaluate", ["evaluate", "--price", "500"], lines.TEN),
        ("optimize, uneven", ["optimize"], lines.UNEVEN),
        ("throughput", ["throughput"], real_lines.SIX),
    ):
        ratios = []
        for name, model in models.items():
            ours, theirs = bench.rivals(model, *task)
            ratios.append(theirs.seconds / ours.seconds)
            yield work, name, _seconds(ours), _seconds(theirs), f"{ratios[-1]:.2f}"
        yield work, "geometric mean", "", "", f"{geometric_mean(ratios):.2f}"


def continuous(bench: Bench) -> Rows:
    """Continuous prices against the menu of nine. Seconds, whole process."""
    yield "line", "reservation price", "menu", "continuous", "ratio"
    for name in ("six", "cube"):
        for law in (lines.EXPONENTIAL, lines.NORMAL):
            menu, free = (bench.ours(lines.repriced(lines.TEN[name], law, menu)) for menu in (True, False))
            ratio = f"{free.seconds / menu.seconds:.2f}"
            yield name, str(law["distribution"]), _seconds(menu), _seconds(free), ratio


def commands(bench: Bench) -> Rows:
    """`evaluate --price 500` and `compare` against `optimize`. Seconds, whole process."""
    yield "line", "optimize", "evaluate", "ratio", "compare", "ratio"
    ratios = []
    for name, model in lines.TEN.items():
        best = bench.ours(model)
        others = bench.ours(model, "evaluate", "--price", "500"), bench.ours(model, "compare")
        ratios.append([done.seconds / best.seconds for done in others])
        cells = [(_seconds(done), f"{ratio:.2f}") for done, ratio in zip(others, ratios[-1], strict=True)]
        yield name, _seconds(best), *cells[0], *cells[1]
    evaluating, comparing = (f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True))
    yield "geometric mean", "", "", evaluating, "", comparing


def stored(bench: Bench) -> Rows:
    """`evaluate` at a stored optimum's prices, on ten million states. Seconds. The target is 1.5."""
    yield "optimize", "evaluate", "ratio"
    folder = str(bench.folder / "optimum")
    bench.ours(lines.TEN_MILLION, "optimize", "--out", folder, "--force", repeats=1)
    best, given = bench.ours(lines.TEN_MILLION), bench.ours(lines.TEN_MILLION, "evaluate", "--prices", folder)
    must_agree("evaluate", given.result["gain"], best.result["gain"])
    yield _seconds(best), _seconds(given), f"{given.seconds / best.seconds:.2f}"


def awkward(bench: Bench) -> Rows:
    """Small lines with many kinds of move, or with stiff rates. Seconds, whole process."""
    yield "line", "work", "states", "seconds"
    for name, model, task in (
        ("three bays", real_lines.THREE_BAYS, "optimize"),
        ("long repairs", real_lines.LONG_REPAIRS, "evaluate --price 20"),
        ("long repairs", real_lines.LONG_REPAIRS, "evaluate --price 20 --quantiles 0.5,0.95"),
    ):
        done = bench.ours(model, *task.split())
        yield name, task, f"{done.result['states']:,}", _seconds(done)


def derivatives(bench: Bench) -> Rows:
    """`sensitivity --no-differences` against `optimize` plus `evaluate --price 500`. The target is 1.5."""
    yield "line", "optimize", "evaluate", "derivatives", "ratio"
    model = lines.TEN["six"]
    best, given = bench.ours(model), bench.ours(model, "evaluate", "--price", "500")
    slopes = bench.ours(model, "sensitivity", "--no-differences")
    must_agree("sensitivity", slopes.result["value"], best.result["gain"])
    ratio = slopes.seconds / (best.seconds + given.seconds)
    yield "six", _seconds(best), _seconds(given), _seconds(slopes), f"{ratio:.2f}"


def real(bench: Bench) -> Rows:
    """`throughput` on real lines, against `optimize` on the line of six stations. Whole process."""
    yield "line", "states", "seconds", "ns a state", "ratio", "bytes a state", "cycles"
    six = bench.ours(lines.TEN["six"])
    for name, model in {"six, optimize": None, **real_lines.SIX}.items():
        done = bench.ours(model, "throughput") if model else six
        states = done.result["states"]
        ratio = done.seconds / states / (six.seconds / six.result["states"])
        per_state = f"{1e9 * done.seconds / states:.0f}", f"{ratio:.2f}", f"{done.peak_bytes / states:.0f}"
        yield name, f"{states:,}", _seconds(done), *per_state, str(done.result["cycles"])


def line_solver(bench: Bench) -> Rows:
    """Four stations that block after service, at one price, against LINE. Seconds, whole process."""
    yield "buffers", "states", "tandemlab", "LINE", "building", "solving", "ratio"
    for buffer in (1, 2, 4):
        model = real_lines.for_line_solver(buffer)
        ours = bench.ours(model, "evaluate", "--price", str(real_lines.PRICE))
        theirs = bench.peer("line", model, ours.result["gain"])
        ratio = "" if theirs.failure else f"{theirs.seconds / ours.seconds:.1f}"
        states = f"{ours.result['states']:,}"
        yield str(buffer), states, _seconds(ours), _seconds(theirs), *_split(theirs), ratio


def _allocations(bench: Bench, every: bool) -> Rows:
    yield "rates", "best split", "splits solved", "allocate", "every split", "ratio"
    for rates in splits.RATES:
        model = {"stations": [{"rate": rate, "buffer": 0} for rate in rates], "blocking": "after-service"}
        ours = bench.ours(model, "allocate", "--places", "20", "--search-time", "inf")
        seconds, highest = splits.solve_splits(model, 20, every)
        if not ours.result["proved"] or highest > (1 + AGREEMENT) * ours.result["value"]:
            raise SystemExit(f"allocate gives {ours.result}, and some split passes {highest}")
        yield (
            *(" ".join(map(str, numbers)) for numbers in (rates, ours.result["buffers"])),
            str(ours.result["splits_solved"]),
            _seconds(ours),
            f"{seconds:.0f}",
            f"{seconds / ours.seconds:.1f}",
        )


def allocation(bench: Bench) -> Rows:
    """20 places among 6 saturated stations. Seconds; for all 10,626 splits, scaled from 200 random ones."""
    return _allocations(bench, every=False)


def allocation_in_full(bench: Bench) -> Rows:
    """20 places among 6 saturated stations, against solving all 10,626 splits. This runs only when named."""
    return _allocations(bench, every=True)


def card(bench: Bench) -> Rows:
    """`optimize --policy rule` against `compare`, on the line of six stations. Seconds, whole process."""
    yield "compare", "card", "ratio", "share"
    compared, fitted = (
        bench.ours(lines.TEN["six"], *task) for task in (["compare"], ["optimize", "--policy", "rule"])
    )
    ratio = fitted.seconds / compared.seconds
    yield _seconds(compared), _seconds(fitted), f"{ratio:.2f}", f"{fitted.result['share']:.1%}"


def startup(bench: Bench) -> Rows:
    """Start-up. Seconds, whole process."""
    yield "command", "seconds"
    yield "optimize, 100 states", _seconds(bench.ours(lines.HUNDRED_STATES))
    yield (
        "import scipy.sparse.linalg",
        _seconds(bench.fastest([sys.executable, "-c", "import scipy.sparse.linalg"])),
    )


USUAL = (
    race,
    peers,
    network,
    kernel,
    size,
    uneven,
    continuous,
    commands,
    stored,
    awkward,
    derivatives,
    real,
    line_solver,
    allocation,
    card,
    startup,
)
WHEN_NAMED = (capacity, rival, allocation_in_full)
