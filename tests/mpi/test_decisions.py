"""Quantiles and derivatives on several ranks, against elimination on one. The ranks run this file."""

import sys
from contextlib import suppress
from unittest.mock import patch

import pytest
from numpy.testing import assert_allclose

import tandemlab as tl
from tandemlab.pricing.sojourn.laguerre import Stiffness
from tandemlab.pricing.sojourn.line import Sojourns

pytestmark = pytest.mark.mpi

CUSTOMERS = {"arrival_rate": 3, "reservation_price": tl.Exponential(10), "prices": [8, 12, 16, 24]}
FAILING = {"failure_rate": 0.1, "repair_rate": 0.5}
LINES = {
    "the arrivals' axis is cut": ("before-service", [{"buffer": 30, "holding_cost": 0.1}, {"buffer": 1}]),
    "the last axis is cut": ("after-service", [{"buffer": 0, "service_scv": 0.5}, {"buffer": 20, **FAILING}]),
    "idle ranks": ("after-service", [{"buffer": 0}]),
}


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_ranks(mpiexec, ranks, tmp_path):
    done = mpiexec(ranks, sys.executable, "-m", "mpi4py", __file__, tmp_path, timeout=200)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("agrees") == len(LINES)


def check(line, comm, folder):
    how = {"comm": comm, "method": "krylov"}
    for given in ({}, {"price": 12}, {"objective": "throughput"}):
        given |= {"differences": not given}
        found, true = tl.sensitivity(line, **given, **how), tl.sensitivity(line, **given)
        for key in ("by_rate", "by_repair_rate", "by_arrival_rate", "one_more_place", "one_more_server"):
            assert_allclose(getattr(found, key) or 0, getattr(true, key) or 0, atol=1e-5 * true.value)
        assert found.bottlenecks == true.bottlenecks

    given = {"prices": lambda *occupancies: 8 + sum(occupancies) / 4, "quantiles": [0.01, 0.5, 0.999]}
    true = tl.evaluate(line, **given).sojourn_quantiles
    reports = []

    def stop():
        return sum(report.task == "sojourn times" for report in reports) == 2

    # All ranks begin, and fewer resume.
    with suppress(tl.Stopped):
        tl.evaluate(line, **given, **how, out=folder, stop=stop, progress=reports.append)
        assert len(line.stations) == 1
    fewer = comm.Split(comm.rank == 1)
    if comm.rank != 1:
        found = tl.evaluate(line, **given, comm=fewer, method="krylov", out=folder)
        assert_allclose(found.sojourn_quantiles, true, rtol=1e-7)
    stiff = line.replace({"stations.1.rate": 1e6})
    assert_allclose(
        tl.evaluate(stiff, **given, comm=comm).sojourn_quantiles,
        tl.evaluate(stiff, **given).sojourn_quantiles,
    )
    with patch.object(Sojourns, "_method", return_value="series"), patch.object(Stiffness, "lead", 0.8):
        assert_allclose(tl.evaluate(line, **given, **how).sojourn_quantiles, true, rtol=1e-7)


if __name__ == "__main__":
    from mpi4py import MPI

    from tandemlab.solvers.time import clock

    # Squares would be cheaper on such small lines, but only steps are shared among the ranks.
    clock.SQUARING_COST = float("inf")
    for place, (name, (blocking, stations)) in enumerate(LINES.items()):
        stations = [{"rate": 1.5 - 0.2 * k} | station for k, station in enumerate(stations)]
        line = tl.Line(stations=stations, customers=CUSTOMERS, blocking=blocking)
        check(line, MPI.COMM_WORLD, f"{sys.argv[1]}/{place}")
        MPI.COMM_WORLD.Barrier()
        if MPI.COMM_WORLD.rank == 0:
            print(name, "agrees", flush=True)
