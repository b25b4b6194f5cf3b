PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
BIN = $(VENV)/bin

.PHONY: demo test test-all test-image test-lowest lint

demo: $(VENV)/.runtime
	$(BIN)/requited demo --port $(PORT)

# Two workers share the cores, so idle OpenMP and BLAS threads must not spin.
test: $(VENV)/.dev
	OMP_WAIT_POLICY=PASSIVE OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-all: test
	$(BIN)/pytest -q -n 2 --dist loadfile -m "slow and not image"

test-image: $(VENV)/.dev
	$(BIN)/pytest -q -m image

# The demo, a bucket and PostgreSQL, at the lowest versions that pyproject.toml allows. It needs uv.
test-lowest:
	uv venv --quiet --clear --python $(PYTHON) $(VENV)-lowest
	uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[cluster,mysql,postgres,s3]'
	uv pip install --quiet --python $(VENV)-lowest pytest pyyaml
	touch $(VENV)-lowest/.runtime
	$(VENV)-lowest/bin/pytest -q tests/project/test_readme.py tests/project/test_alerts.py \
		tests/core/snapshot/test_bucket_upkeep.py tests/end_to_end/test_failover.py -k 'not wheel'

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.runtime
