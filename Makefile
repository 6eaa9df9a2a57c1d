PYTHON ?= python3
DATA ?= $(METRICOPT_DATA)
BIN = .venv/bin
FLOORS = .venv/floors

.PHONY: demo test floors lint bench clean

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

# The tests on the oldest dependencies that pyproject.toml admits: make floors [TESTS="tests/test_docs.py"]
floors: $(FLOORS)/installed
	NUMBA_CACHE_DIR="$(CURDIR)/$(FLOORS)/kernels" $(FLOORS)/bin/python -m pytest -q $(TESTS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench DATA=folder [QUICK=1] [SUITES="nearness sdp"]
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks --data "$(DATA)" $(if $(QUICK),--quick) $(SUITES)

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

$(FLOORS)/installed: pyproject.toml
	$(PYTHON) -m venv $(FLOORS)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(FLOORS)/pins.txt
	$(FLOORS)/bin/python -m pip install -q -r $(FLOORS)/pins.txt -e ".[test]"
	touch $@
