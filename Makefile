PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test conformance lint notebooks benchmarks

demo: $(VENV)/with-base
	mkdir -p build
	$(BIN)/python -c "from sklearn.datasets import load_digits; import numpy; numpy.save('build/digits.npy', load_digits().data)"
	$(BIN)/cbopt cluster build/digits.npy -k 10 -o build/digits.csv --plot build/digits.png

test: $(VENV)/with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal $(TESTS)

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
