"""What one would use in place of tandemlab on the balanced heavy criss-cross, as a program of its own.

    python decision_peers.py mdpsolver|storm|compiled-rvi PLACES WIDTH LIMIT

It prints the gain, with the seconds spent on building the model and on solving it. Each peer stops when its
bracket on the gain is WIDTH wide. SIGALRM ends a solve that takes LIMIT seconds. No code is shared with
tandemlab.
"""

from __future__ import annotations

import json
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Peer = tuple[Callable[[], Any], Callable[[Any], float]]
"""The solve, which is timed, and what reads the gain from its answer, which is not."""

SERVER = 2.0
"""The rate at which the shared server works on the first queue or on the third."""
PARTIAL_SWEEPS = 300
"""MDPSolver's sweeps for each policy: the quickest of 10 to 1,000, with 25 and with 36 places."""
SWEEPS_PER_CHECK = 100


@dataclass(frozen=True)
class CrissCross:
    places: int
    arrival: float = 0.9
    second: float = 1.0

    @property
    def pace(self) -> float:
        """The least rate that uniformizes the process."""
        return 2 * self.arrival + self.second + SERVER

    def uniformized(self) -> tuple[Any, NDArray[np.intp], Floats]:
        """A CSR matrix with a row for each state and action, each state's first row, and each state's cost.

        The gain per step is the gain per unit of time. Serving is left out where it is the same as idling.
        """
        import scipy.sparse as sp

        n = self.places + 1
        a, b, c = np.indices((n,) * 3).reshape(3, -1)
        offered = np.column_stack([(a > 0) & (b < n - 1), c > 0, np.ones(n**3, bool)])
        state, action = offered.nonzero()
        moves = [
            (self.arrival * (a[state] < n - 1), n * n),
            (self.arrival * (c[state] < n - 1), 1),
            (self.second * (b[state] > 0), -n),
            (SERVER * (action == 0), n - n * n),
            (SERVER * (action == 1), -1),
        ]
        staying = self.pace - sum(rates for rates, _ in moves)
        moves.append((np.where(staying > 1e-12, staying, 0), 0))
        chances = np.column_stack([rates for rates, _ in moves]) / self.pace
        row, move = chances.nonzero()
        column = state[row] + np.array([offset for _, offset in moves])[move]
        matrix = sp.csr_matrix((chances[row, move], (row, column)), (len(state), n**3))
        return matrix, np.searchsorted(state, np.arange(n**3 + 1)), (a + b + c).astype(float)


def _pieces(items: list[Any], cuts: NDArray[Any]) -> list[list[Any]]:
    return [items[start:stop] for start, stop in pairwise(cuts.tolist())]


def mdpsolver(network: CrissCross, width: float) -> Peer:
    """Modified policy iteration, whose tolerance is the absolute width of the bracket.

    Its value iteration, policy iteration and parallel loops are all slower on one thread. Its Gauss-Seidel
    and SOR updates stop when the values stop changing, which takes a discount. It returns no gain: one more
    step from its values gives it.
    """
    import mdpsolver

    matrix, first, cost = network.uniformized()
    reward = np.repeat(-cost, np.diff(first))
    model = mdpsolver.model()
    model.mdp(
        rewards=_pieces(reward.tolist(), first),
        tranMatProbs=_pieces(_pieces(matrix.data.tolist(), matrix.indptr), first),
        tranMatColumns=_pieces(_pieces(matrix.indices.tolist(), matrix.indptr), first),
    )

    def solve() -> None:
        model.solve(
            criterion="average",
            algorithm="mpi",
            parIterLim=PARTIAL_SWEEPS,
            tolerance=width,
            makeFinalCheck=False,
            parallel=False,
        )

    def gain(_: None) -> float:
        values = np.array(model.getValueVector())
        steps = np.maximum.reduceat(reward + matrix @ values, first[:-1]) - values
        return float(steps.min() + steps.max()) / 2

    return solve, gain


def storm(network: CrissCross, width: float) -> Peer:
    """Value iteration, with next to none of the self-loops that Storm adds against periodicity.

    Its other method is a linear program. Its sound mode would halve the precision, and is left off. Building
    is writing and reading DRN.
    """
    import stormpy

    matrix, first, cost = network.uniformized()
    entries = [
        f"\t\t{j} : {p!r}\n" for j, p in zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    ]
    with tempfile.NamedTemporaryFile("w", suffix=".drn") as file:
        file.write("@type: MDP\n@parameters\n\n@reward_models\ncost\n")
        file.write(f"@nr_states\n{len(cost)}\n@nr_choices\n{first[-1]}\n@model\n")
        for state, rows in enumerate(_pieces(_pieces(entries, matrix.indptr), first)):
            file.write(f"state {state} [{cost[state]}]{' init' * (state == 0)}\n")
            file.writelines(f"\taction {k} [0]\n{''.join(row)}" for k, row in enumerate(rows))
        file.flush()
        model = stormpy.build_model_from_drn(file.name)
    settings = ["--lra:absolute", "--lra:precision", repr(width), "--lra:aperiodicfactor", "1e-6"]
    stormpy.developer.set_from_exploded_string(settings)
    environment = stormpy.developer.EnvironmentBuilder.build_environment()
    query = stormpy.parse_property("Rmin=? [LRA]")
    return (
        lambda: stormpy.model_checking(model, query, only_initial_states=True, environment=environment),
        lambda result: -float(result.get_value(0)),
    )


def _sweep(old: Floats, new: Floats, arrival: float, second: float, server: float) -> None:
    """One step of relative value iteration, with the rates given as chances that sum to 1.

    The last axis has a spare entry at each end that repeats its neighbour, so the inner loop has no branch.
    The empty state's old value comes off every new one.
    """
    n = len(old)
    third_cost = np.arange(n) + old[0, 0, 1]
    for a in range(n):
        for b in range(n):
            here, out = old[a, b], new[a, b]
            entered, left = old[min(a + 1, n - 1), b], old[a, max(b - 1, 0)]
            moved = old[a - 1, b + 1] if a > 0 and b < n - 1 else here
            for c in range(n):
                out[c + 1] = (
                    arrival * (entered[c + 1] + here[c + 2])
                    + second * left[c + 1]
                    + server * max(moved[c + 1], here[c], here[c + 1])
                    - (third_cost[c] + (a + b))
                )
            out[0], out[n + 1] = out[1], out[n]


def compiled_rvi(network: CrissCross, width: float) -> Peer:
    """Relative value iteration without a matrix, in Numba's vector code. Building is compiling."""
    import numba

    sweep = numba.njit("void(f8[:, :, ::1], f8[:, :, ::1], f8, f8, f8)", fastmath=True)(_sweep)
    n = network.places + 1
    chances = [rate / network.pace for rate in (network.arrival, network.second, SERVER)]

    def solve() -> float:
        old, new = np.zeros((2, n, n, n + 2))
        while True:
            for _ in range(SWEEPS_PER_CHECK):
                sweep(old, new, *chances)
                old, new = new, old
            steps = old - new + new[0, 0, 1]
            if np.ptp(steps) <= width:
                return float(steps.min() + steps.max()) / 2

    return solve, float


PEERS: dict[str, Callable[[CrissCross, float], Peer]] = {
    "mdpsolver": mdpsolver,
    "storm": storm,
    "compiled-rvi": compiled_rvi,
}


def main(name: str, places: str, width: str, limit: str) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        solve, gain = PEERS[name](CrissCross(int(places)), float(width))
    except ImportError as error:
        return {"failure": f"no {error.name}"}
    built = time.perf_counter()
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, float(limit))
    answer = solve()
    solved = time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {"gain": gain(answer), "building": built - began, "solving": solved - built}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
