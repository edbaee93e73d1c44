PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: run test test-slow lint docs bench

run: .venv/installed
	$(BIN)/queuetune tune examples/checkout.toml

# Each of the two processes has one core, so the libraries' own threads would only get in the way.
test: .venv/installed
	OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 $(PYTEST) -m "not slow"

test-slow: .venv/installed
	$(PYTEST) -m slow

lint: .venv/installed
	$(BIN)/pip install --quiet --editable ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

# The API reference is read from the source, so the folders are first laid out as they install.
docs: .venv/installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	rm -rf build/api && mkdir -p build/api
	cp -R api build/api/queuetune && cp -R models optimize games studies build/api/queuetune
	$(BIN)/mkdocs build --strict

BENCHMARKS := simulation replay exact_percentiles accuracy many_classes search sweep games prices \
	sampled_games big_log access_log backtest false_alarms log_checks start_up chance log_search million_jobs \
	cpu_replay pool_replay pool_search closed_model

bench: .venv/installed .venv-peers/installed
	$(BIN)/python benchmarks/against_peers.py .venv-peers/bin/python
	@for name in $(BENCHMARKS); do echo; echo "$$name:"; $(BIN)/python benchmarks/$$name.py || exit; done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@

# LINE pins versions that queuetune does not, so the peers get an environment of their own.
.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet line-solver==3.0.8 ciw==3.2.7 simpy==4.1.2
	touch $@
