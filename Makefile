PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-oldest lint docs bench

demo: .venv/.installed
	$(BIN)/qlext cva

test: .venv/.dev
	$(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	rm -rf docs/reference
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --jobs 2 docs build/docs

bench: .venv/.bench
	$(BIN)/python benchmarks/run_all.py

.venv/.installed: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: .venv/.installed
	$(BIN)/pip install -q -e ".[dev,dask]"
	touch $@

.venv/.bench: .venv/.installed
	$(BIN)/pip install -q -e ".[bench]"
	touch $@
