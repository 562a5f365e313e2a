#!/usr/bin/env bash
# `make test-cluster`: Debian's Open MPI, PETSc and Slurm, and in the folder $1 an environment that uses them
# as it would a site's modules. It does only what is missing.
set -euo pipefail

venv=$1
# With libopenmpi-dev, `make mpi` can build PETSc for the mpiexec that this puts on PATH.
packages=(openmpi-bin libopenmpi-dev python3-mpi4py python3-petsc4py python3-venv python3-dev
    slurmctld slurmd slurm-client munge libpmix-dev)
bash "$(dirname "$0")/debian_packages.sh" "${packages[@]}"

stamp=$venv/.tandemlab-installed
if [ -e "$stamp" ] && [ -z "$(find "$0" pyproject.toml setup.py kernels -newer "$stamp")" ]; then exit 0; fi

echo "Making an environment on Debian's mpi4py and petsc4py."
/usr/bin/python3 -m venv --system-site-packages "$venv"
# Debian finds petsc4py through PETSC_DIR, or else through a link that only PETSc's development package makes.
builds=(/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages)
echo "${builds[-1]}" >"$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/debian-petsc.pth"
# petsc4py works only with the major version of NumPy that it was built for.
numpy=$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__.partition(".")[0])')
# If pip did not accept Debian's petsc4py, --only-binary makes it fail, and not build its own.
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --only-binary petsc,petsc4py \
    --editable '.[mpi]' "numpy==$numpy.*" pytest pytest-timeout pytest-rerunfailures hypothesis mpmath
touch "$stamp"
