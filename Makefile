PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# On every core, where pip uses one. Some libraries ship templates that are not valid Python.
COMPILE := $(BIN)/python -m compileall -qq -j0 .venv/lib components flows 2>/dev/null || true
export PATH := $(BIN):$(PATH)

.PHONY: run test lint setup bench models docs baseline

run: .venv/base
	@$(BIN)/apneaflow run

test: .venv/dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

setup: .venv/base

bench: .venv/dev
	@$(COMPILE)
	@for script in scoring events reports serving pipeline read_edf read_domino kernels; do \
	  echo "$$script.py"; $(BIN)/python benchmarks/$$script.py || exit; \
	done

models: .venv/dev
	$(BIN)/python -m maintenance.shipping build/models

baseline: .venv/base
	$(BIN)/python -m maintenance.baseline

docs: .venv/base
	$(BIN)/python -m maintenance.reference docs

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing apneaflow into .venv; the first time takes a few minutes."
	@$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing apneaflow with its extras into .venv; the first time takes a few minutes."
	@$(INSTALL) '.[dev]'
	@$(COMPILE)
	@touch $@ .venv/base
