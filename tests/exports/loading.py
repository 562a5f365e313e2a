"""Each format as the tool that it is for loads it."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import stormpy


def storm_gain(path, goal=""):
    model = stormpy.build_model_from_drn(str(path))
    formula = stormpy.parse_property(f'R{{"reward"}}{goal}=? [LRA]')
    # Storm's sound mode, its default in Python, does not end on a chain with a negative gain.
    return stormpy.model_checking(model, formula, environment=stormpy.Environment()).get_value(0)


def storm_optimum(path):
    """With the setting that a negative gain needs. That is global, so it gets a process of its own."""
    program = """
import stormpy, sys
stormpy.developer.set_from_exploded_string(["--lra:absolute"])
environment = stormpy.developer.EnvironmentBuilder.build_environment()
model, formula = stormpy.build_model_from_drn(sys.argv[1]), stormpy.parse_property("Rmax=? [LRA]")
print(stormpy.model_checking(model, formula, environment=environment).get_value(0))
"""
    return float(subprocess.check_output([sys.executable, "-c", program, path], timeout=60).split()[-1])


def load_mtx(folder):
    return sp.csr_array(scipy.io.mmread(folder / "generator.mtx")), scipy.io.mmread(folder / "reward.mtx")[
        :, 0
    ]


def load_npz(folder):
    return sp.load_npz(folder / "generator.npz"), np.load(folder / "reward.npy")


def load_petsc(folder):
    from petsc4py import PETSc

    def load(kind, name):
        viewer = PETSc.Viewer().createBinary(str(folder / name), "r", comm=PETSc.COMM_SELF)
        return kind().create(PETSc.COMM_SELF).load(viewer)

    matrix = load(PETSc.Mat, "generator.petsc")
    return sp.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size), load(PETSc.Vec, "reward.petsc").array


matrix_formats = pytest.mark.parametrize(
    ("name", "load"),
    [("mtx", load_mtx), ("npz", load_npz), pytest.param("petsc", load_petsc, marks=pytest.mark.mpi)],
)
