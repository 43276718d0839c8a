PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint faults benchmark requirements

demo: .venv/run
	$(BIN)/tickwise demo $(ARGS)

test: .venv/dev
	$(BIN)/python -m tickwise_models.compile
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

faults: .venv/dev
	FAULTS=$(or $(FAULTS),104) $(BIN)/pytest -s tests/faults/test_harness.py

benchmark: .venv/dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

# Pins every dependency at its newest version.
requirements: .venv/run
	$(BIN)/pip install -q uv
	$(BIN)/uv pip compile -q --upgrade --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate pyproject.toml -o requirements.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Tickwise needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing Tickwise into .venv"
	$(BIN)/pip install -q -c requirements.txt -e .
	@touch $@

.venv/dev: pyproject.toml requirements.txt | $(BIN)/python
	$(BIN)/pip install -q -c requirements.txt -e '.[dev]'
	@touch $@ .venv/run
