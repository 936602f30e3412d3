# Each target builds its own virtual environment. Choose another interpreter with
#   make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
SEED_SHIFT ?= 0
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs docs-outputs notebooks install-check benchmarks validation stress combinations lowest clean
.PRECIOUS: $(VENV)/.extra-%

demo: $(VENV)/.installed
	$(BIN)/bayescure demo --out bayescure-demo

test: $(VENV)/.extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile --seed-shift $(SEED_SHIFT) -m "not slow"

test-slow: $(VENV)/.extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile --seed-shift $(SEED_SHIFT) -m slow

lint: $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.extra-docs $(VENV)/.extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 tests/test_manual.py
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/site

docs-outputs: $(VENV)/.extra-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 tests/test_manual.py --write-manual
	$(BIN)/python docs/figures/baseline.py

notebooks: $(VENV)/.extra-notebooks
	$(BIN)/python notebooks/run.py

install-check: $(VENV)/.installed
	bash .ci/install-check $(abspath $(BIN))/python

benchmarks: $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks

validation: $(VENV)/.extra-bench
	$(BIN)/python -m validation

stress: $(VENV)/.extra-impute
	$(BIN)/python -m validation stress options terms

combinations: $(VENV)/.installed
	OMP_NUM_THREADS=1 $(BIN)/python -m validation combinations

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
	rm -rf .venv* bayescure-demo build dist .studies .pytest_cache .mypy_cache .ruff_cache
