PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# For `make bench`: the folder that holds data/ and reference/, and a wheel of ff_k_center.
DATA ?=
FF_WHEEL ?=
PEERS = $(VENV)/peers

# For `make test-minimum`: its environment, and the tests to run in it.
MINIMUM ?= $(VENV)/minimum
TESTS ?= -n auto

# For `make test-long`: how many times as many seeds.
SEEDS_FACTOR ?= 5

# The workers fill the cores already, and idle BLAS threads would spin on them.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

# Packages are installed without bytecode, so the first import must be able to write it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long test-minimum lint bench

demo: $(VENV)/.product
	$(BIN)/kcomposer solve composer/data/people.csv -k 6 --features age,income,hours \
		--scale standard -c privacy:min=40 -c strong-privacy:by=sex,min=10 -c outliers:max=5

test: $(VENV)/.dev
	$(PYTEST)

test-long: $(VENV)/.dev
	KCOMPOSER_SEEDS_FACTOR=$(SEEDS_FACTOR) $(PYTEST)

test-minimum: $(MINIMUM)/.installed
	NUMBA_CACHE_DIR=$(abspath $(MINIMUM))/kernels $(MINIMUM)/bin/pytest -q $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Peers get an environment of their own. One that does not install is skipped.
bench: $(VENV)/.dev
	$(PYTHON) -m venv $(PEERS)
	for peer in scikit-learn fpsample k-means-constrained kmedoids spopt bkmeans pygeoda libpysal \
		$(FF_WHEEL); do \
		$(PEERS)/bin/pip install -q $$peer || true; done
	$(BIN)/kcomposer compile --quiet
	$(BIN)/python benchmarks/run.py --peer-python $(PEERS)/bin/python $(if $(DATA),--data $(DATA))

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q --no-compile -e .
	touch $@

$(VENV)/.dev: $(VENV)/.product
	$(BIN)/pip install -q --no-compile -e ".[dev]"
	touch $@

# Each "name>=version" in pyproject.toml becomes "name==version".
$(MINIMUM)/.installed: pyproject.toml
	$(PYTHON) -m venv $(MINIMUM)
	grep -oE '"[a-z][^" ]*>=[0-9.]+"' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(MINIMUM)/pins.txt
	$(MINIMUM)/bin/pip install -q --no-compile -c $(MINIMUM)/pins.txt \
		-e ".[excel,plot,sklearn,dask,geo]" hatchling pytest pytest-xdist
	touch $@
