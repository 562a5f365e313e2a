#!/usr/bin/env bash
# `make check-dist`: install the package as a user would, away from the checkout, and run it.
set -euo pipefail

checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The wheel is built from the sdist, so a file that the sdist lacks fails here.
python -m build --outdir "$scratch/dist" >"$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }
cd "$scratch"
python -m venv env

# Its arguments go to `pip install`.
install_and_run() {
    echo "== ${*: -1}"
    env/bin/pip install --quiet --disable-pip-version-check "$@"
    env/bin/tandemlab example terminal >t.toml
    env/bin/tandemlab compare t.toml --quiet
    env/bin/python -c '
import pathlib, sys, tandemlab
package = pathlib.Path(tandemlab.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists() and (package / "_kernels.pyi").exists()'
}
uninstall() { env/bin/pip uninstall --quiet --yes tandemlab; }

# This comes first, so that the dependencies too must arrive without a compiler.
if [ "$(uname)" = Linux ]; then
    python -m venv tools
    tools/bin/pip install --quiet --disable-pip-version-check 'auditwheel>=6.4' 'patchelf>=0.14'
    PATH=$scratch/tools/bin:$PATH auditwheel repair --wheel-dir repaired dist/*.whl >repair.log 2>&1 ||
        { cat repair.log; exit 1; }
    (
        PATH=$scratch/env/bin
        unset CC CXX LD_LIBRARY_PATH
        install_and_run --only-binary :all: repaired/*.whl
        python -c '
import importlib.metadata, shutil
compilers = [path for name in ("cc", "gcc", "clang", "c++", "as", "ld") if (path := shutil.which(name))]
assert not compilers, compilers
wheel = importlib.metadata.distribution("tandemlab").read_text("WHEEL")
tags = [line for line in wheel.splitlines() if line.startswith("Tag:")]
assert tags and all("-manylinux" in tag for tag in tags), tags'
    )
    uninstall
else
    echo "This is not Linux, so the manylinux wheel is left out."
fi

sources=(dist/*.tar.gz dist/*.whl)
if [ -e "$checkout/.git" ]; then
    # A bare copy belongs to whoever runs this, as git insists. It holds what is committed.
    git -c safe.directory='*' clone --quiet --bare "$checkout" repository.git
    sources+=("git+file://$scratch/repository.git")
else
    echo "This is not a git checkout, so installing from a git URL is left out."
fi

for source in "${sources[@]}"; do
    install_and_run "$source"
    uninstall
done

if [ -d repaired ]; then
    rm -rf "$checkout/build/manylinux"
    mkdir -p "$checkout/build"
    cp -r repaired "$checkout/build/manylinux"
    echo "The manylinux wheel is in build/manylinux."
fi
