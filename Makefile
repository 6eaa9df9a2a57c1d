PYTHON ?= python3
DATA ?= $(METRICOPT_DATA)
BIN = .venv/bin

.PHONY: demo test lint bench bench-exact clean

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# make bench bench-exact DATA=folder [QUICK=1] [SUITES="nearness sdp"]
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks --data "$(DATA)" $(if $(QUICK),--quick) $(SUITES)

# make bench-exact DATA=folder [SETS="pace2021 biqmac"] [CAP=seconds]; takes hours without a cap
bench-exact: .venv/installed-bench
	$(BIN)/python -m benchmarks.exact --data "$(DATA)" $(if $(CAP),--cap $(CAP)) $(SETS)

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
