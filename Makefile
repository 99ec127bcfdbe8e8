PYTHON ?= python3
SCENARIO ?= single-leg
BIN := .venv/bin

.PHONY: run test lint benchmark install

run: install
	$(BIN)/python train.py $(SCENARIO)

test: install
	$(BIN)/python -m pytest -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python benchmarks/stepping.py
	$(BIN)/python benchmarks/resolving.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/newsvendor.py
	$(BIN)/python benchmarks/clearing.py
	$(BIN)/python benchmarks/loading.py

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable ".[train,dev]"
	touch $@
