PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
export PATH := $(BIN):$(PATH)

.PHONY: run test lint setup models docs

run: .venv/base
	@$(BIN)/apneaflow run

test: .venv/dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

setup: .venv/base

models: .venv/dev
	$(BIN)/python -m apneaflow_flows.shipping build/models

docs: .venv/base
	$(BIN)/python -m apneaflow_flows.reference > docs/parameters.md

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing apneaflow into .venv; the first time takes a few minutes."
	@$(INSTALL) .
	@$(BIN)/python -m compileall -q components flows
	@touch $@

.venv/dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing apneaflow with its extras into .venv; the first time takes a few minutes."
	@$(INSTALL) '.[dev]'
	@$(BIN)/python -m compileall -q components flows
	@touch $@ .venv/base
