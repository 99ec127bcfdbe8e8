PYTHON ?= python3
SCENARIO ?= single-leg
DATA ?= $(or $(RMGYM_DATA),data)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt --editable
# These compare learned policies' regret, in over an hour. The other benchmarks are of speed.
LONG := benchmarks/generalist.py benchmarks/transfer.py

.PHONY: run check test test-slow test-newest lint docs benchmark comparisons leaderboard generalist install

run: .venv/train
	$(BIN)/python train.py $(SCENARIO)

check: install
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow" tests/core tests/envs

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

test-slow: install
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

# The wheel as a user gets it: on the newest Python and libraries, with no extras and no constraints.
test-newest: install
	rm -rf build/newest
	micromamba create --quiet --yes --prefix "$(CURDIR)/build/newest" --channel conda-forge "python>=3.13" pip
	$(BIN)/python -m hatchling build --target wheel --directory build/newest
	cd build/newest && bin/python -m pip install --quiet *.whl pytest pytest-xdist array-api-compat openpyxl psutil
	cd build/newest && bin/rmgym evaluate hub-4
	cd build/newest && RMGYM_DATA="$(abspath $(RMGYM_DATA))" bin/pytest ../../tests -n 2 --dist worksteal -m "not slow" \
		--ignore ../../tests/test_architecture.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/site

# Each runs all its scripts, and fails at the end if any has missed a target.
benchmark: SCRIPTS := $(filter-out $(LONG),$(wildcard benchmarks/*.py))
comparisons: SCRIPTS := $(LONG)
benchmark comparisons: install
	@missed=0; for script in $(SCRIPTS); do \
		echo "$$script"; $(BIN)/python $$script || missed=1; \
	done; exit $$missed

leaderboard: .venv/train
	$(BIN)/python tools/publish_board.py "$(DATA)"

generalist: .venv/train
	$(BIN)/python tools/remake_generalist.py build/generalist-v0.npz

install: .venv/installed

.venv/train: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) ".[train]"
	touch $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) ".[train,onnx,minari,cluster,examples,docs,dev]"
	touch $@ .venv/train
