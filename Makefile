PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# So that no outside release can break an install. 'make LOCK=' takes the newest of everything.
LOCK ?= $(shell $(PYTHON) -c 'import sys; print("jetson/requirements/jetpack4.txt" \
  if sys.version_info < (3, 7) else "constraints.txt")')
INSTALL := $(BIN)/python -m pip install --quiet $(if $(LOCK),--constraint $(LOCK),--upgrade)
BUILD_TOOLS := pip setuptools wheel cython
# A built module hides later edits of its source, so each target first brings them up to date.
BUILD := $(BIN)/python setup.py --quiet build_ext --inplace

.PHONY: demo test test-slow test-gpu lint lock clean

demo: $(VENV)/.plain
	$(BUILD)
	$(BIN)/ecg-edge demo

# More workers than cores, since many tests wait on a serial port.
test: $(VENV)/.dev
	$(BUILD)
	$(BIN)/pytest -n 3 -m "not slow" $(TESTS)

test-slow: $(VENV)/.dev
	$(BUILD)
	$(BIN)/pytest -n 3 -m slow $(TESTS)

# On a real GPU, with no network. It uses the environment that ecg-edge is installed in, which must
# have the extras gpu and dev. What needs TensorRT, compute-sanitizer or PyTorch skips without it.
test-gpu: TESTS = tests/gpu/test_cuda.py tests/gpu/test_sanitizers.py tests/gpu/test_graph.py \
  tests/backends/test_every_backend.py -m "not slow" -k "not every_backend or cuda"
test-gpu:
	ECG_EDGE_REAL_GPU=1 $(PYTHON) -m pytest --timeout 3600 $(TESTS)
	$(PYTHON) -m benchmarks.gpu $(OUT)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	printf '%s\n' $(BUILD_TOOLS) | $(BIN)/uv pip compile setup.py - --extra dev --quiet --upgrade \
	  --universal --python-version 3.10 --no-annotate --custom-compile-command 'make lock' \
	  --output-file constraints.txt

clean:
	rm -rf $(VENV) build *.egg-info
	find edge -name '*.so' -delete

# The pip that comes with Python 3.6 picks releases that 3.6 cannot run, so it goes first.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) pip
	$(INSTALL) $(BUILD_TOOLS)

$(VENV)/.plain: setup.py $(LOCK) | $(BIN)/python
	@echo 'Installing and compiling, which takes about two minutes the first time.'
	$(INSTALL) --no-build-isolation --editable .
	touch $@

# Compiling all of torch's Python would take longer than the rest of the install.
$(VENV)/.dev: setup.py $(LOCK) | $(BIN)/python
	$(INSTALL) --no-build-isolation --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.plain
