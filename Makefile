PYTHON ?= python3
BIN := .venv/bin

.PHONY: app demo test test-slow test-plain lint benchmark

app: .venv/installed
	test -d out/app || $(BIN)/twin init freezer out/app
	$(BIN)/twin app out/app

demo: .venv/installed
	$(BIN)/twin demo --out out

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# The rules as plain Python, with the share of their lines that the chain's tests reach.
test-plain: .venv/installed-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest -n 2 -m "not slow" tests/chain --cov

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-dev
	$(BIN)/python experiments/benchmark.py
	$(BIN)/python experiments/whole_chain.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[app]"
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[app,cluster,forecast,dev]"
	touch $@ .venv/installed
