PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# pandapower needs pandas 2.3. This folder holds only what differs from $(VENV), so numba and the kernels are shared.
OVERLAY := $(abspath $(VENV))/pandapower
PANDAPOWER := $(shell sed -n 's/^pandapower = \["\([^"]*\)".*/\1/p' pyproject.toml)
WITH_PANDAPOWER := PYTHONPATH=$(OVERLAY)
ON_PANDAS_2 := $(wildcard tests/test_pandapower*.py) $(patsubst %,tests/test_%.py,case_meaning lists results screening) \
  'tests/test_package.py::test_the_manuals_examples_run_and_its_links_lead_somewhere[pandapower.md]'

.PHONY: results lab test lint benchmarks compile pandapower

results: compile
	$(BIN)/workbench reproduce

lab: compile
	$(BIN)/workbench lab

test: compile pandapower
	$(BIN)/pytest --numprocesses 2 --dist loadfile
	$(WITH_PANDAPOWER) $(BIN)/pytest --numprocesses 2 --dist worksteal $(ON_PANDAS_2)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: compile pandapower
	$(BIN)/pip install --quiet --editable '.[benchmark]'
	for name in loading opf large_grids steps transformers scopf own_problems response simplex frozen security corrective standard_grids pglib; do $(BIN)/python benchmarks/$$name.py || exit 1; done
	$(WITH_PANDAPOWER) $(BIN)/python benchmarks/bundled_nets.py
	$(if $(GO),$(BIN)/python benchmarks/go.py $(GO))

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@

pandapower: $(OVERLAY)/.installed

$(OVERLAY)/.installed: $(VENV)/.installed
	rm -rf $(OVERLAY)
	$(BIN)/pip install --quiet --no-deps --target $(OVERLAY) $$($(BIN)/pip install --dry-run '$(PANDAPOWER)' \
	  | sed -n 's/^Would install //p' | sed -E 's/-([0-9][^ -]*)( |$$)/==\1\2/g') '$(PANDAPOWER)'
	$(WITH_PANDAPOWER) $(BIN)/python -c "import pandapower, pandas; assert pandas.__version__.startswith('2.3')"
	touch $@

compile: $(VENV)/.compiled

$(VENV)/.compiled: $(VENV)/.installed
	@echo "Compiling the kernels, once. This takes a minute or two."
	$(BIN)/workbench compile
	touch $@
