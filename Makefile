PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint

run: .venv/.run-ready
	$(BIN)/bilevel app

test: .venv/.test-ready
	$(BIN)/pytest -n 2 --dist loadgroup

lint: .venv/.test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run-ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $@

.venv/.test-ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.run-ready
