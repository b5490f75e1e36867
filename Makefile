PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: results lab test lint benchmarks compile

results: compile
	$(BIN)/workbench reproduce

lab: compile
	$(BIN)/workbench lab

test: compile
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: compile
	$(BIN)/pip install --quiet --editable '.[benchmark]'
	for name in loading opf large_grids steps transformers scopf own_problems response simplex frozen security standard_grids pglib; do $(BIN)/python benchmarks/$$name.py || exit 1; done
	$(if $(GO),$(BIN)/python benchmarks/go.py $(GO))

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@

compile: $(VENV)/.compiled

$(VENV)/.compiled: $(VENV)/.installed
	@echo "Compiling the kernels, once. This takes a minute or two."
	$(BIN)/workbench compile
	touch $@
