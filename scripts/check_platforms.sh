#!/usr/bin/env bash
# `make check-platforms`: build and test the package on the platform $1.
# Further arguments go to pytest, in place of the usual tests.
# Each platform has a fresh copy of the sources and a fresh environment, so the checkout's build plays no part.
set -euo pipefail

NEWEST_PYTHON=3.14
# Another compiler or processor runs these. Another Python or other packages run all tests that need no MPI.
KERNEL_TESTS=(tests/kernels tests/solvers tests/release)
# The part of the `test` extra that they import.
KERNEL_TOOLS=(pytest pytest-timeout pytest-xdist hypothesis mpmath)

fail() { echo "error: $*" >&2; exit 1; }
have() { command -v "$1" >/dev/null; }

platform=${1:-}
case $platform in
    clang | aarch64 | newest-python | lower-bounds) shift ;;
    *) fail "name a platform: clang, aarch64, newest-python or lower-bounds" ;;
esac
chosen=("$@")
python=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
# Interpreters are kept here from run to run.
kept=$PWD/build/platforms
work=$kept/$platform
unset PYTHONPATH PYTHONDONTWRITEBYTECODE

declared() { "$python" scripts/declared.py "$@"; }
install() { "$work/env/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "$@"; }

# Sets `interpreter` to Python $1.
find_python() {
    local own=$kept/python$1
    for interpreter in "python$1" "$python" "$own/bin/python$1"; do
        # A version manager's shim can be on PATH and not run.
        if [[ $("$interpreter" --version 2>/dev/null) == "Python $1."* ]]; then return; fi
    done
    have micromamba || fail "this check needs python$1 on PATH, or micromamba to fetch it from conda-forge"
    echo "Fetching Python $1 from conda-forge."
    rm -rf "$own"
    # The build's name rules out the free-threaded interpreter.
    micromamba create --quiet --yes --prefix "$own" --root-prefix "$kept/mamba" \
        --override-channels --channel conda-forge "python=$1" "python_abi=$1=*_cp${1/./}"
}

# Unpacks Debian's Python for arm64 into the folder $1.
# apt works on lists of its own, so this needs no root and leaves the machine's packages alone.
unpack_arm64_python() {
    local apt=$kept/apt package
    echo "Unpacking Debian's Python for arm64."
    rm -rf "$apt" "$1"
    mkdir -p "$apt/lists/partial" "$apt/archives/partial" "$1"
    touch "$apt/status"
    local options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State="$apt"
        -o Dir::State::status="$apt/status" -o Dir::Cache="$apt" -o Debug::NoLocking=true
        -o APT::Sandbox::User="$(id -un)")
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --yes --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$apt"/archives/*.deb; do dpkg-deb --extract "$package" "$1"; done
    # Where all packages keep their files under /usr, none of these makes the link to it.
    [ -e "$1/lib" ] || ln -s usr/lib "$1/lib"
    rm -r "$apt"
    touch "$1/.unpacked"
}

# Before `--` come pytest's options, and after it the tests, unless all are to run.
run_tests() {
    local options=()
    while [ "$1" != -- ]; do options+=("$1") && shift; done
    shift
    [ ${#chosen[@]} = 0 ] || set -- "${chosen[@]}"
    PATH="$work/env/bin:$PATH" PYTHONPATH="$PWD/scripts" python -m pytest -p expected_platform "${options[@]}" \
        -m "not mpi" --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
}

check_clang() {
    have clang || bash scripts/debian_packages.sh clang
    clang --version | sed -n 1p
    "$python" -m venv "$work/env"
    install "${KERNEL_TOOLS[@]}"
    CC=clang CFLAGS=-Werror install --editable .
    run_tests --expect-clang -- "${KERNEL_TESTS[@]}"
}

check_aarch64() {
    local root=$kept/arm64 env=$work/env version glibc minor tags=(--platform manylinux2014_aarch64)
    bash scripts/debian_packages.sh qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
    [ -e "$root/.unpacked" ] || unpack_arm64_python "$root"

    # The environment's python is a script that starts the emulator, so the tests' own subprocesses are emulated too.
    mkdir -p "$env/bin"
    echo "home = $root/usr/bin" >"$env/pyvenv.cfg"
    printf '#!/usr/bin/env bash\nexec qemu-aarch64 -cpu cortex-a72 -L %q -0 %q %q "$@"\n' \
        "$root" "$env/bin/python" "$root/usr/bin/python3" >"$env/bin/python"
    chmod +x "$env/bin/python"
    version=$("$env/bin/python" -c 'import sysconfig; print(sysconfig.get_python_version())')
    glibc=$("$env/bin/python" -c 'import os; print(os.confstr("CS_GNU_LIBC_VERSION").split(".")[1])')
    for minor in $(seq 17 "$glibc"); do tags+=(--platform "manylinux_2_${minor}_aarch64"); done

    # pip runs outside the emulator, where it is many times as fast.
    local packages=$env/lib/python$version/site-packages
    "$python" -m venv "$work/pip"
    declared needed >"$work/needed.txt"
    "$work/pip/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile --target "$packages" \
        --python-version "$version" "${tags[@]}" --only-binary :all: \
        --requirement "$work/needed.txt" "${KERNEL_TOOLS[@]}"
    echo "$PWD" >"$packages/tandemlab.pth"

    echo "Building with $(aarch64-linux-gnu-gcc --version | sed -n 1p)."
    CC=aarch64-linux-gnu-gcc CFLAGS=-Werror CPPFLAGS="-idirafter $(printf %q "$root/usr/include")" \
        "$env/bin/python" setup.py --quiet egg_info build_ext --inplace
    # OpenBLAS must find the emulated processor by itself.
    unset OPENBLAS_CORETYPE
    # qemu 7.2 aborts when a thread starts in the forked child of a process with threads.
    # A limit on memory applies to the emulator, and qemu ignores one that the emulated process sets.
    run_tests --expect-machine=aarch64 -k 'not a_fork and not test_memory' -- "${KERNEL_TESTS[@]}"
}

check_newest_python() {
    find_python $NEWEST_PYTHON
    "$interpreter" -m venv "$work/env"
    install --editable '.[test]'
    run_tests --expect-python=$NEWEST_PYTHON --
}

check_lower_bounds() {
    local oldest
    oldest=$(declared oldest-python)
    declared lower-bounds >"$work/bounds.txt"
    find_python "$oldest"
    "$interpreter" -m venv "$work/env"
    # The build's tools are at their bounds too, so the build is not isolated.
    # Before 70.1, setuptools asks for wheel when it builds.
    # Matplotlib 3.8 uses names that pyparsing 3.3 warns of, and the pictures' tests allow no warning.
    install --requirement "$work/bounds.txt" wheel 'pyparsing<3.3'
    install --constraint "$work/bounds.txt" --no-build-isolation --editable '.[test]'
    run_tests --expect-python="$oldest" --expect-lower-bounds --
}

echo "== $platform"
rm -rf "$work"
mkdir -p "$work/source"
tar -c --exclude '*.so' --exclude __pycache__ Makefile README.md pyproject.toml setup.py docs kernels scripts \
    tandemlab tests | tar -x -C "$work/source"
cd "$work/source"
"check_${platform/-/_}"
echo "== $platform passed in $SECONDS s"
