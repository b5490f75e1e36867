PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: results lab test lint benchmarks

results: $(VENV)/.installed
	$(BIN)/workbench reproduce

lab: $(VENV)/.installed
	$(BIN)/workbench lab

test: $(VENV)/.installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[benchmark]'
	for name in loading opf large_grids steps scopf own_problems response security standard_grids pglib; do $(BIN)/python benchmarks/$$name.py || exit 1; done
	$(if $(GO),$(BIN)/python benchmarks/go.py $(GO))

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test]'
	@echo "Compiling the kernels, once. This takes about a minute."
	$(BIN)/workbench compile
	touch $@
