PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench

run: .venv/installed
	$(BIN)/queuetune tune examples/checkout.toml

test: .venv/installed
	$(BIN)/pytest

lint: .venv/installed
	$(BIN)/pip install --quiet --editable ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

bench: .venv/installed .venv-peers/installed
	$(BIN)/python benchmarks/replay.py --peer-python .venv-peers/bin/python
	$(BIN)/python benchmarks/many_classes.py
	$(BIN)/python benchmarks/exact_percentiles.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/search.py
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/games.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@

# LINE pins versions that queuetune does not, so it gets an environment of its own.
.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet line-solver==3.0.8
	touch $@
