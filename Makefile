# Each target builds its own virtual environment. Choose another interpreter with
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint notebooks install-check benchmarks validation stress lowest clean
.PRECIOUS: $(VENV)/.extra-%

demo: $(VENV)/.installed
	$(BIN)/bayescure demo --out bayescure-demo

test: $(VENV)/.extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.extra-notebooks
	$(BIN)/python notebooks/run.py

install-check: $(VENV)/.installed
	bash .ci/install-check $(abspath $(BIN))/python

benchmarks: $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks

validation: $(VENV)/.installed
	$(BIN)/python -m validation

stress: $(VENV)/.installed
	$(BIN)/python -m validation stress

lowest:
	bash .ci/lowest-check $(PYTHON) .venv-lowest

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.extra-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

clean:
	rm -rf .venv* bayescure-demo dist .studies .pytest_cache .mypy_cache .ruff_cache
