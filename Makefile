PYTHON ?= python3
BIN := .venv/bin

.PHONY: install serve wheel test lint boundscheck floors pins

# Compiling takes a minute or two at first, and after a change to a kernel.
install: .venv/.installed
	$(BIN)/python -m compileall -q deepen problems scheduler service workers
	$(BIN)/deepen compile

# Only what the service needs. Python compiles the few modules that are used when it imports them.
.venv/.serving: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable .
	touch $@

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.serving

# The service compiles the kernels itself, and answers once the first of them are ready.
serve: .venv/.serving
	$(BIN)/deepen serve

wheel: .venv/.serving
	$(BIN)/python deploy/build_wheel.py

test: install
	$(BIN)/python -m pytest -q --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests that call kernels in their own process, where an IndexError fails the test.
KERNEL_TESTS ?= tests/problems tests/workers/search tests/workers/runtime

# Numba's cache does not record whether a kernel checks its indices, so these get their own.
boundscheck: export NUMBA_BOUNDSCHECK = 1
boundscheck: export DEEPEN_CACHE_DIR = $(CURDIR)/build/boundscheck
boundscheck: .venv/.installed
	$(BIN)/deepen compile
	$(BIN)/python -m pytest -q --numprocesses 2 --dist loadfile $(KERNEL_TESTS)

# What reaches each dependency: both kinds of kernel, LLVM, HTTP, forms, the client and Ray.
FLOOR_TESTS ?= tests/problems/evaluation tests/problems/formats tests/deepen \
	tests/service/test_jobs.py tests/service/test_bad_input.py tests/service/test_http.py \
	tests/workers/search/test_search.py tests/workers/search/test_linear.py

# The oldest versions that pyproject.toml admits, with kernels of their own.
floors:
	$(PYTHON) -m venv --clear build/floors
	build/floors/bin/python .ci/floors.py > build/floors/constraints.txt
	build/floors/bin/python -m pip install --quiet --constraint build/floors/constraints.txt \
		--editable . hypothesis pytest
	DEEPEN_CACHE_DIR=$(CURDIR)/build/floors/kernels build/floors/bin/python -m pytest -q $(FLOOR_TESTS)

# Move constraints.txt to the newest versions. Use Python 3.11, whose choices suit later ones too.
pins:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet --editable '.[dev]'
	echo '# The versions that `make` and the image install. `make pins` writes this file.' > build/pins/list
	build/pins/bin/python -m pip list --format freeze --exclude deepen --exclude pip >> build/pins/list
	mv build/pins/list constraints.txt
