PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TESTS ?= -n 2
BUILD ?= build

.PHONY: demo test lint docs figures test-versions test-oldest test-newest

demo: $(VENV)/.core
	$(BIN)/mstpp fit datasets/sample.csv --out results

test: $(VENV)/.dev
	$(BIN)/pytest -q $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict --site-dir $(BUILD)/site

# Hours of computing. ONLY="cartels tutorials" picks some experiments.
figures: $(VENV)/.dev
	$(BIN)/python -m experiments $(ONLY)

test-versions: test-oldest test-newest

# Each run starts from an empty environment, since pip would keep any version that it found there.
test-oldest test-newest: test-%: $(BUILD)/%.txt
	$(PYTHON) -m venv --clear $(BUILD)/$*
	$(BUILD)/$*/bin/python -m pip install --quiet --constraint $< --editable '.[dev]'
	$(BUILD)/$*/bin/pytest -q $(TESTS)

# Every lower bound, as an exact version.
$(BUILD)/oldest.txt: pyproject.toml
	mkdir -p $(BUILD)
	grep -oE '"[a-z][^"]*>=[0-9.]+"' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $@

$(BUILD)/newest.txt:
	mkdir -p $(BUILD)
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.core

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ $(VENV)/.core
