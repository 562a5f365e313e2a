# `make run` and `make test` set up what they need, in $(VENV).

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
export PATH := $(BIN):$(PATH)
# make looks a bare command up in its own PATH, and not in the one that it exports.
RUN := env
# Python makes the dependencies' bytecode when it first imports them, and must keep it.
unexport PYTHONDONTWRITEBYTECODE
INSTALLED := $(VENV)/.tandemlab-installed
TOOLS := $(VENV)/.tandemlab-tools
PEERS := $(VENV)/.tandemlab-peers
# `make mpi MPI=wheel` takes the MPICH wheel even beside a system's own MPI.
MPI ?= auto
DEBIAN_VENV := build/debian-venv
# LINE, a peer in the benchmark, needs some thirty packages and an older pandas.
LINE_VENV := build/line-venv

SANITIZED := build/sanitized
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

PLATFORM_CHECKS := check-clang check-aarch64 check-newest-python check-lower-bounds

.PHONY: check-platforms $(PLATFORM_CHECKS)
.PHONY: help install run mpi test test-quick test-cluster test-kills lint sanitize sanitize-threads check-dist bench studies clean
.NOTPARALLEL:

help: ## List the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1:/p' Makefile | awk -F: '{printf "  make %-21s%s\n", $$1, $$2}'

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	    { echo "tandemlab needs Python 3.11 or later; name one, as in: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv "$(VENV)"

# The dependencies arrive while the kernels compile. Of their bytecode, only what solves need is made now.
$(INSTALLED): pyproject.toml setup.py $(wildcard kernels/*) | $(VENV)/bin/pip
	@echo "Installing the dependencies and building the kernels."
	@$(RUN) python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
	    > $(VENV)/dependencies.txt
	$(PIP) --no-compile --requirement $(VENV)/dependencies.txt && \
	    python -c 'import scipy.sparse.linalg, scipy.stats' & \
	$(PIP) --no-deps --editable .; built=$$?; wait $$! && exit $$built
	$(RUN) python -m compileall -q -j 0 tandemlab
	$(RUN) tandemlab optimize --help > /dev/null
	@touch $@

$(TOOLS): pyproject.toml | $(INSTALLED)
	$(PIP) --editable '.[test,lint]'
	@touch $@

install: $(INSTALLED) ## Make the virtual environment and build the kernels

run: $(INSTALLED) ## Solve the container terminal, draw its prices, and print its price card
	@mkdir -p runs
	$(RUN) tandemlab example terminal > runs/terminal.toml
	$(RUN) tandemlab compare runs/terminal.toml --rule --out runs/terminal --force > runs/terminal.txt
	$(RUN) tandemlab plot runs/terminal
	@echo
	@cat runs/terminal.txt

mpi: $(INSTALLED) ## Add MPI, mpi4py and PETSc to the virtual environment
	@bash scripts/setup_mpi.sh $(MPI)

test: lint mpi test-quick ## Lint, and run all tests, on 1, 2 and 3 ranks too
	$(RUN) pytest -m mpi

test-quick: $(TOOLS) $(INSTALLED) ## Run the tests that need no MPI
	$(RUN) pytest -m "not mpi" --numprocesses auto --maxprocesses 4 --dist worksteal

test-cluster: ## Test on Debian's Open MPI and PETSc, and under a private Slurm
	@bash scripts/setup_debian_stack.sh $(DEBIAN_VENV)
	PATH="$(abspath $(DEBIAN_VENV))/bin:/usr/bin:/bin:/usr/sbin:/sbin" python -m pytest tests/cluster tests/mpi

test-kills: mpi ## Kill jobs at 300 random moments, and check that no work is lost
	$(RUN) python scripts/random_kills.py

lint: $(TOOLS) $(INSTALLED) ## Check the style, the types and the C warnings
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(CC) -fsyntax-only -std=gnu11 -Wall -Wextra -Werror kernels/*.c

sanitize: $(TOOLS) ## Run the kernels' tests under AddressSanitizer and UBSan (needs GCC)
	rm -rf $(SANITIZED)
	CFLAGS="$(SANITIZERS) -fno-wrapv" LDFLAGS="$(SANITIZERS)" python setup.py --quiet \
	    build --build-base $(SANITIZED) --build-lib $(SANITIZED)/lib
	export LD_PRELOAD="$$($(CC) -print-file-name=libasan.so)" ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
	    PYTHONPATH="$(abspath $(SANITIZED))/lib" && \
	python -P -c 'from tandemlab import _kernels as k; assert b"__asan_init" in open(k.__file__, "rb").read()' && \
	pytest -o pythonpath="$(SANITIZED)/lib tests" --capture=sys tests/kernels

sanitize-threads: $(TOOLS) ## Run the threaded kernels under ThreadSanitizer (needs GCC)
	rm -rf $(SANITIZED)
	CFLAGS=-fsanitize=thread LDFLAGS=-fsanitize=thread python setup.py --quiet \
	    build --build-base $(SANITIZED) --build-lib $(SANITIZED)/lib
	export PYTHONPATH="$(abspath $(SANITIZED))/lib" OPENBLAS_NUM_THREADS=1 TSAN_OPTIONS="halt_on_error=1 die_after_fork=0" && \
	python -P -c 'import glob; assert b"__tsan_init" in open(*glob.glob("$(SANITIZED)/lib/*/_kernels*.so"), "rb").read()' && \
	setarch -R env LD_PRELOAD="$$($(CC) -print-file-name=libtsan.so)" python -P -m pytest \
	    -o pythonpath="$(SANITIZED)/lib tests" --capture=sys tests/kernels/test_threads.py

check-dist: $(TOOLS) ## Install from the sdist, the wheel, a manylinux wheel and a git URL, outside the checkout
	@bash scripts/check_dist.sh

check-platforms: $(PLATFORM_CHECKS) ## Run the four checks below
check-clang: ## Build the kernels with Clang, with warnings as errors, and test them
check-aarch64: ## Cross-build the kernels for aarch64, and test them under qemu (needs Debian)
check-newest-python: ## Test on Python 3.14 (needs python3.14 or micromamba)
check-lower-bounds: ## Test on the oldest Python and packages that pyproject.toml allows

# `make check-clang TESTS=tests/pricing` runs other tests than the usual ones.
$(PLATFORM_CHECKS):
	@PYTHON="$(PYTHON)" bash scripts/check_platforms.sh $(@:check-%=%) $(TESTS)

$(LINE_VENV)/.installed:
	$(PYTHON) -m venv $(LINE_VENV)
	$(LINE_VENV)/bin/python -m pip install --quiet --disable-pip-version-check 'line-solver==3.0.8.0'
	@touch $@

$(PEERS): pyproject.toml | $(INSTALLED)
	$(PIP) --editable '.[bench]'
	@touch $@

bench: $(TOOLS) $(PEERS) $(INSTALLED) $(LINE_VENV)/.installed ## Run the benchmark
	$(RUN) python scripts/benchmark.py

studies: $(INSTALLED) ## Rerun the studies and redraw their figures
	$(RUN) python scripts/studies.py

clean: ## Remove what was built, but for the virtual environment and runs/
	rm -rf build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
	rm -f tandemlab/_kernels.*.so $(INSTALLED)
	find tandemlab tests scripts -name __pycache__ -prune -exec rm -rf {} +
