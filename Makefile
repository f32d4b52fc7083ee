PYTHON ?= python3
BIN := .venv/bin

.PHONY: install serve test lint

# Compiling takes a minute or two at first, and after a change to a kernel.
install: .venv/.installed
	$(BIN)/python -m compileall -q deepen problems scheduler service workers
	$(BIN)/deepen compile

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

serve: install
	$(BIN)/deepen serve

test: install
	$(BIN)/python -m pytest -q --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
