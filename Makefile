PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test floors conformance lint notebooks benchmarks

demo: $(VENV)/with-base
	mkdir -p build
	$(BIN)/python -c "from sklearn.datasets import load_digits; import numpy; numpy.save('build/digits.npy', load_digits().data)"
	$(BIN)/cbopt cluster build/digits.npy -k 10 -o build/digits.csv --plot build/digits.png

test: $(VENV)/with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal $(TESTS)

# Tests that lean on other libraries, with each of those as old as pyproject.toml allows.
FLOORS ?= build/floors
FLOOR_TESTS = tests/cli tests/problem tests/released/test_stored.py tests/test_plots.py \
	tests/backends/test_conformance.py tests/control/test_kernels.py tests/modeling/test_habits.py

floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/pip install --quiet uv
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS) --resolution lowest-direct \
		--editable ".[dask,geo,html,parquet]"
	$(FLOORS)/bin/uv pip freeze --quiet --python $(FLOORS) --exclude-editable >$(FLOORS)/held.txt
	$(FLOORS)/bin/uv pip install --quiet --python $(FLOORS) --constraint $(FLOORS)/held.txt \
		--editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(FLOORS))/kernels $(FLOORS)/bin/pytest -q --disable-warnings \
		$(or $(TESTS),$(FLOOR_TESTS))

# In an environment of its own, so that `make test` does not grow by four solvers.
conformance:
	$(MAKE) build/solvers/with-solvers VENV=build/solvers
	build/solvers/bin/pytest -q -n auto --maxprocesses 4 tests/backends $(TESTS)

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(VENV)/with-notebooks
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

benchmarks: $(VENV)/with-benchmarks
	$(BIN)/python -m benchmarks $(DATA) $(SUITES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
