# Every target sets up what it needs in .venv; only Rust, Python and make are required.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check
export PATH := $(BIN):$(PATH)
export VIRTUAL_ENV := $(CURDIR)/.venv

.PHONY: demo test test-torch test-lowest test-newest test-free-threaded test-arm test-windows lint docs format wheel wheels check-wheel check-sources exhaustive bench bench-release instructions paper build

demo: build
	$(BIN)/python examples/machine_repair.py

test: build .venv/dev
	cargo test --locked --doc --profile unoptimised
	cargo run --locked --example machine_repair --profile unoptimised
	cargo test --locked --lib
	WHITTLE_RS_SIMD=avx2 cargo test --locked --quiet --lib
	WHITTLE_RS_SIMD=portable cargo test --locked --quiet --lib
	$(BIN)/python -m pytest -q -n 2

# PyTorch is a download of gigabytes, so its tests stand apart.
test-torch: build .venv/dev .venv/torch
	$(BIN)/python -m pytest -q tests/torch_checks.py

# The wheel, beside the lowest version of each dependency that pyproject.toml allows.
LOWEST_PYTHON ?= python3.10
test-lowest: wheel
	$(LOWEST_PYTHON) -m venv --clear target/lowest
	sed -n '/^dependencies/,/^\[project.scripts/p' pyproject.toml | grep -o '[^" ]*>=[0-9.]*' \
		| sed 's/>=/==/' > target/lowest/pins.txt
	target/lowest/bin/pip install --quiet --no-compile dist/*.whl -r target/lowest/pins.txt \
		gmpy2 hypothesis polars pyarrow pytest pytest-xdist xarray zarr
	target/lowest/bin/python -m pytest -q -n 2 tests/test_*.py tests/torch_checks.py

# Other Pythons and platforms, from Debian 12 on x86-64. These need micromamba, and some install system packages.
LINUX := scripts/platforms/linux.sh
# What a wheel's C library could break: threads, signals, memory, exit, and each path's numbers.
WHEEL_TESTS := tests/test_process.py tests/test_indices.py tests/test_float_mode.py
# qemu ignores limits on memory, and takes minutes over a large arm.
EMULATED_WHEEL_TESTS := $(WHEEL_TESTS) -k 'daemon or forked or closed_form or rested or rounding'
# Every method of solving, against its oracles. The other files test what no processor changes.
SOLVER_TESTS := $(patsubst %,tests/test_%.py,actions actions_in_time average batches bound forbidden horizon \
	indices lanes metrics models rounded_input scales sparse split time verdicts zoo)

# The wheels for release, in target/wheels.
wheels: .venv/platforms
	$(LINUX) build x86_64
	$(LINUX) test x86_64 $(WHEEL_TESTS)
	$(LINUX) build aarch64
	$(LINUX) test aarch64 $(EMULATED_WHEEL_TESTS)
	scripts/platforms/macos.sh

test-arm: .venv/platforms
	$(LINUX) build aarch64
	$(LINUX) test-core aarch64
	$(LINUX) test aarch64 $(SOLVER_TESTS)

test-windows: .venv/tools
	scripts/platforms/windows.sh

test-newest: .venv/platforms
	$(LINUX) build x86_64
	scripts/platforms/other_python.sh newest

test-free-threaded: .venv/tools
	scripts/platforms/other_python.sh free-threaded

lint: build .venv/dev
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict python/whittle_rs
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml whittle_rs._core

# The manual as a site, in target/site. A warning, such as a broken link, is an error.
docs: build .venv/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs target/site

format: .venv/dev
	cargo fmt
	$(BIN)/ruff format .

wheel: .venv/tools
	rm -rf dist
	$(BIN)/maturin build --release --locked --out dist

# The manual's examples that need no extra, from an empty environment outside the checkout.
check-wheel: wheel
	$(BIN)/python tests/fresh_install.py dist/*.whl

check-sources: .venv/tools
	$(BIN)/maturin sdist --out dist
	$(BIN)/python tests/fresh_install.py dist/*.tar.gz git+file://$(CURDIR)

# The checks against exact and high-precision arithmetic that are too long for CI.
exhaustive: build .venv/dev
	PYTHONPATH=. $(BIN)/python tests/exact.py 100000
	PYTHONPATH=. $(BIN)/python tests/exact_actions.py 20000
	$(BIN)/python tests/queues.py 50 200 1000
	$(BIN)/python -m zoo 20000
	$(BIN)/python -m zoo.split 1500
	$(BIN)/python -m zoo.bounds 2000

bench: build .venv/bench
	$(BIN)/python benches/report.py

bench-release: build .venv/bench
	$(BIN)/python benches/release.py c76572e

instructions: build .venv/platforms
	$(LINUX) build aarch64
	$(BIN)/python benches/instructions.py python/whittle_rs/_core.abi3.so target/platforms/cargo/aarch64-*-linux-gnu/release/*.so

paper: build .venv/bench
	$(BIN)/python benches/paper.py

build: .venv/built

# The packages that the demo needs are installed while the core compiles.
.venv/built: .venv/tools Cargo.toml Cargo.lock $(shell find src -name '*.rs')
	@echo 'Compiling the Rust core, which takes a minute or two the first time.'
	$(PIP) numpy tqdm scipy & packages=$$!; \
	$(PIP) --no-deps --no-build-isolation --editable . && wait $$packages
	touch $@

.venv/tools: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) 'maturin>=1.9.4,<2' 'pip>=25.1'
	touch $@

.venv/dev .venv/bench .venv/docs .venv/platforms .venv/torch: .venv/tools
	$(PIP) --group $(@F)
	touch $@
