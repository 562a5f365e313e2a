"""The library on real ranks. A launch is slow, so each runs several of the checks in library_ranks.py."""

import os
import re
import sys
from pathlib import Path

import pytest
from manual import ROOT, write_files

import tandemlab as tl

pytestmark = pytest.mark.mpi

PROGRAM = Path(__file__).with_name("library_ranks.py")


@pytest.fixture
def check(mpiexec):
    def run(ranks, *names, options=""):
        path = os.pathsep.join(filter(None, [str(PROGRAM.parents[1]), os.environ.get("PYTHONPATH")]))
        env = {"PYTHONPATH": path, "PETSC_OPTIONS": options}
        done = mpiexec(ranks, sys.executable, "-m", "mpi4py", PROGRAM, *names, env=env, timeout=180)
        assert done.returncode == 0, done.stderr
        assert re.findall(rf"passed (\w+) on {ranks}\n", done.stdout) == list(names)
        return done.stdout

    return run


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_answers_match_enumerated_chains(check, ranks):
    check(ranks, "refusals", "chains", "transient_states", "lines", "spread_results", "folders", "assembled")


@pytest.mark.parametrize("ranks", [2, 3])
def test_long_steps_a_start_and_the_fallback(check, ranks):
    check(ranks, "general_chains", "fallback", "lumps", "refinement", "a_well_a_stop_and_a_guess")


def test_unequal_halves_of_a_job_solve_different_lines(check):
    check(3, "two_halves")


def test_the_manuals_program(mpiexec, tmp_path):
    write_files(ROOT / "docs/library.md", tmp_path)
    done = mpiexec(4, sys.executable, "-m", "mpi4py", "halves.py", cwd=tmp_path, timeout=180)
    assert done.returncode == 0, done.stderr
    for half in (0, 1):
        stored = tl.load_result(tmp_path / f"line-{half}")
        assert (stored.ranks, stored.method) == (2, "krylov")
        assert stored.gain == pytest.approx(tl.optimize(stored.model).gain, rel=1e-8)
        assert f"line {half}: gain {stored.gain:.4f}" in done.stdout


def test_the_guides_network(mpiexec, tmp_path):
    write_files(ROOT / "docs/processes.md", tmp_path)
    done = mpiexec(2, sys.executable, "-m", "mpi4py", "network.py", cwd=tmp_path, timeout=180)
    assert (done.returncode, done.stdout) == (0, "gain -2.8288\n"), done.stderr
    assert tl.load_result(tmp_path / "run").ranks == 2


def test_a_line_whose_coarse_levels_stay_distributed(check):
    check(2, "distributed_coarse_levels")


@pytest.mark.parametrize("ranks", [1, 2])
def test_slow_cycles_hand_over_to_the_default_krylov_method(check, ranks):
    check(ranks, "default_krylov_method")


@pytest.mark.parametrize("method", ["gmres", "fgmres", "gcr", "bcgs"])
@pytest.mark.parametrize("prefix", ["", "tandemlab_"])
def test_petsc_options_choose_the_method_and_show_its_monitor(check, prefix, method):
    options = f"-{prefix}ksp_type {method} -{prefix}ksp_monitor -{prefix}ksp_view"
    shown = check(2, "one_line", options=options)
    assert set(re.findall(r"KSP Object:.*\n +type: (\w+)", shown)) == {method}
    assert re.search(r"^ +1 KSP Residual norm", shown, re.MULTILINE)


def test_an_unknown_krylov_method_is_refused_on_all_ranks(check):
    check(2, "unsuitable_method", options="-tandemlab_ksp_type nonesuch")
