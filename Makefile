PYTHON ?= python3
VENV := .venv
READY := $(VENV)/.installed
PYTEST := $(VENV)/bin/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: report test quick shuffled mutants lint bench scorecard accuracy install requirements

# A ZIP download has no git, and DVC must be told so.
report: $(READY)
	@test -e .git || $(VENV)/bin/dvc config --local core.no_scm true
	$(VENV)/bin/dvc repro
	@echo "The report is reports/report.html"

test: $(READY)
	$(PYTEST) $(OPTIONS)

quick: $(READY)
	$(PYTEST) -m "not slow"

# Twice as many workers as cores, with the files and their tests in any order. It prints its seed.
shuffled: $(READY)
	$(VENV)/bin/pytest -n $$((2 * $$(getconf _NPROCESSORS_ONLN))) --dist loadfile \
		--no-loadscope-reorder --random-order $(OPTIONS)

mutants: $(READY)
	$(VENV)/bin/python -m pip install --quiet --constraint requirements-extra.txt cosmic-ray
	$(VENV)/bin/python benchmarks/mutants.py $(OPTIONS)

lint: $(READY)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

bench: $(READY)
	$(VENV)/bin/python -m pip install --quiet --requirement requirements-extra.txt
	$(VENV)/bin/python benchmarks/speed.py

scorecard: $(READY)
	$(VENV)/bin/python benchmarks/scorecard.py

accuracy: $(READY)
	$(VENV)/bin/python benchmarks/truth.py
	$(VENV)/bin/python benchmarks/ranges.py
	$(VENV)/bin/python benchmarks/alarms.py

install: $(READY)

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 14) else "rnpv needs Python 3.11 to 3.13. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --requirement requirements.txt
	$(VENV)/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

# Needs uv. Existing pins are kept where they still fit.
requirements:
	uv pip compile pyproject.toml --extra dvc --extra dev --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make requirements" --quiet -o requirements.txt
	uv pip compile pyproject.toml --extra spark --extra bench --constraint requirements.txt \
		--universal --python-version 3.11 --no-annotate --quiet \
		--custom-compile-command "make requirements" -o requirements-extra.txt
