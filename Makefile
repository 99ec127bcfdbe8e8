PYTHON ?= python3
SCENARIO ?= single-leg
BIN := .venv/bin

.PHONY: run test test-slow lint benchmark install

run: install
	$(BIN)/python train.py $(SCENARIO)

test: install
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-slow: install
	$(BIN)/python -m pytest -n 2 -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs them all, and fails at the end if any has missed a target.
benchmark: install
	@missed=0; for script in benchmarks/*.py; do \
		echo "$$script"; $(BIN)/python $$script || missed=1; \
	done; exit $$missed

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable ".[train,cluster,examples,dev]"
	touch $@
