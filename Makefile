PYTHON ?= python3
VENV ?= .venv
FAMILIES ?= latency hopf feedback maxplus pulses conic composite reach study
BIN := $(VENV)/bin
PYTEST := -m pytest --numprocesses auto --maxprocesses 4

.PHONY: demo test lint oldest bench

# A study compiles before it times anything. These problems are too small for that to be worth it.
demo: $(VENV)/.installed
	EXTREMAL_COMPILE=never $(BIN)/extremal study examples/studies/tour.toml --store tour-results --rows 0

test: $(VENV)/.installed
	$(BIN)/python $(PYTEST)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# The tests, in an environment of its own with the lowest versions that pyproject.toml allows.
# Those use parts of their own dependencies that have since been deprecated.
oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet --editable '.[test]' $$( \
		sed '/^bench =/,$$d' pyproject.toml | grep -oE '"[a-z]+(\[[a-z]+\])?>=[0-9.]+' | sed 's/"//; s/>=/==/')
	$(VENV)-oldest/bin/python $(PYTEST) --ignore tests/test_typing.py \
		-W ignore::DeprecationWarning

# Every family runs, also after one fails. `make bench FAMILIES=feedback` runs one.
bench: $(VENV)/.peers
	status=0; for family in $(FAMILIES); do \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$family || status=1; \
	done; exit $$status

$(VENV)/.peers: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	touch $@

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
