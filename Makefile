BIN := .venv/bin
RANKS ?= 1

.PHONY: env demo test lint lab

env: .venv/has-env

demo: env
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/elastodyn run twisting-column --out results/demo --overwrite
	$(BIN)/elastodyn plot results/demo

test: .venv/has-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/has-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

lab: .venv/has-lab
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m jupyterlab --notebook-dir notebooks $(LAB_OPTIONS)

.venv/has-env: pyproject.toml scripts/make-env
	scripts/make-env
	touch $@

.venv/has-%: .venv/has-env
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
