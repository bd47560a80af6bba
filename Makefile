PYTHON ?= python3
BIN := .venv/bin
# A venv works only in the folder, and with the Python, that it was made for.
DESCRIBE := -c 'import os, sys; print(os.getcwd(), sys.base_prefix, sys.version_info[:2])'

.PHONY: run test lint test-newest test-lowest always

run: .venv/.run-ready
	$(BIN)/bilevel app

test: .venv/.test-ready
	$(BIN)/pytest -n 2 --dist loadgroup

lint: .venv/.test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-newest test-lowest:
	.ci/wheel $(@:test-%=%)

# Written last, so a half-made venv lacks it. A working venv is kept unless PYTHON names another Python.
# PYTHON may be the old venv's own, if that is activated, so the new one is made by what it links to.
.venv/.made-for: always
	@has=$$($(BIN)/python $(DESCRIBE) 2>/dev/null); \
	wanted=$(if $(filter file,$(origin PYTHON)),$$has,$$($(PYTHON) $(DESCRIBE) 2>/dev/null)); \
	if [ -n "$$has" ] && [ "$$has" = "$$wanted" ] && [ "$$has" = "$$(cat $@ 2>/dev/null)" ]; then exit; fi; \
	if ! $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
	    found=$$($(PYTHON) --version 2>&1) || found="not there"; \
	    echo "Bilevel Lab needs Python 3.11 or later, and $(PYTHON) is $$found." >&2; \
	    echo "Install a newer one and name it, as in: make $(MAKECMDGOALS) PYTHON=python3.13" >&2; \
	    exit 1; \
	fi; \
	echo "Making a new .venv with $$($(PYTHON) --version)."; \
	base=$$($(PYTHON) -c 'import os, sys; print(os.path.realpath(sys.executable))'); \
	rm -rf .venv && "$$base" -m venv .venv && $(BIN)/python $(DESCRIBE) >$@

.venv/.run-ready: pyproject.toml .venv/.made-for
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $@

.venv/.test-ready: pyproject.toml .venv/.made-for
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.run-ready
