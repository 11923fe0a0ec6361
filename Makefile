PYTHON ?= python3
BIN := .venv/bin
export EDGEZOO_DATA ?= $(abspath ../shared/data)

# On Linux, PyPI's torch brings several GB of CUDA. For the CPU build, see CONTRIBUTING.md.
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo check test lint format install docs reference tutorial

demo: install
	$(BIN)/edgezoo demo

install: .venv/installed

QUICK_TESTS := tests/core tests/runtime/test_alarms.py tests/runtime/test_input_rules.py tests/runtime/test_stream.py \
	tests/evaluation tests/export/test_graph.py tests/test_public_names.py \
	tests/data/test_columns.py tests/data/test_time.py tests/train/test_config.py tests/zoo/test_multiscale_layers.py

check: lint
	$(BIN)/pytest --quiet --exitfirst $(QUICK_TESTS)

test: lint .venv-tflite/tried .venv-oldest/tried .venv-boards/tried
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

docs: .venv/installed-dev
	$(BIN)/mkdocs build

reference: .venv/installed-dev
	$(BIN)/python -m manual.reference

tutorial: .venv/installed-dev
	$(BIN)/python -m manual.tutorial

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "edgezoo needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing edgezoo into .venv; the first time takes a few minutes."
	$(PIP) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	@touch $@ .venv/installed

# tflite-runtime needs numpy 1, so it has an environment of its own. Its wheels end at Python 3.11 on Linux;
# elsewhere its tests skip.
.venv-tflite/tried:
	$(PYTHON) -m venv .venv-tflite
	.venv-tflite/bin/python -m pip install --quiet tflite-runtime==2.14.0 'numpy<2' || rm -r .venv-tflite/bin
	@touch $@

# ESPHome pins its dependencies, among them PlatformIO.
.venv-boards/tried:
	$(PYTHON) -m venv .venv-boards
	.venv-boards/bin/python -m pip install --quiet esphome==2026.6.5 idf-component-manager==3.1.2 || rm -r .venv-boards/bin
	@touch $@

.venv-oldest/tried: .venv/installed-dev .ci/lower_bounds.py
	$(BIN)/python .ci/lower_bounds.py .venv-oldest
	@mkdir -p $(@D) && touch $@
