BIN := .venv/bin
RANKS ?= 1
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

.PHONY: env demo test test-all lint lab

env: .venv/has-env

demo: env
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/elastodyn run twisting-column --out results/demo --overwrite
	$(BIN)/elastodyn plot results/demo

test: .venv/has-dev
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

lint: .venv/has-dev .venv/stubs
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	PYTHONPATH=.venv/stubs $(BIN)/python -m mypy

lab: .venv/has-lab
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m jupyterlab --notebook-dir notebooks $(LAB_OPTIONS)

.venv/has-env: pyproject.toml scripts/make-env
	scripts/make-env
	touch $@

# With the stubs of NumPy 2.6, mypy takes seconds over a single line of nested indexing.
.venv/stubs: | .venv/has-env
	$(BIN)/python -m pip install --quiet --target $@ "numpy<2.6"

.venv/has-%: .venv/has-env
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
