PYTHON ?= python3
DATA ?= $(METRICOPT_DATA)
MODELS ?= 1000
SEED ?= 0
BIN = .venv/bin
FLOORS = .venv/floors

.PHONY: demo test docs audit floors lint bench bench-exact clean

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

# The manual as a site. Examples that have not changed are not run again.
docs: .venv/installed-docs
	$(BIN)/python -m sphinx -q -E --fail-on-warning -c docs/site -d build/doctrees docs build/site
	@echo "Open build/site/index.html"

# Random models against stock solvers, forged proofs, and the files of other libraries:
# make audit [MODELS=10000] [SEED=0]
audit: .venv/installed-test
	$(BIN)/python -m tests.audit $(MODELS) $(SEED)
	$(BIN)/python -m tests.audit.misleading 20000
	$(BIN)/python -m tests.written_files 5000

# The tests on the oldest dependencies that pyproject.toml admits: make floors [TESTS="tests/test_docs.py"]
floors: $(FLOORS)/installed
	NUMBA_CACHE_DIR="$(CURDIR)/$(FLOORS)/kernels" $(FLOORS)/bin/python -m pytest -q $(TESTS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench DATA=folder [QUICK=1] [PAGE=1] [SUITES="nearness sdp"]
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks --data "$(DATA)" $(if $(QUICK),--quick) $(if $(PAGE),--page) $(SUITES)

# make bench-exact DATA=folder [SETS="pace2021 biqmac"] [CAP=seconds]; takes hours without a cap
bench-exact: .venv/installed-bench
	$(BIN)/python -m benchmarks.exact --data "$(DATA)" $(if $(CAP),--cap $(CAP)) $(SETS)

clean:
	rm -rf .venv build docs/generated *.egg-info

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
