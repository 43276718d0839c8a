PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo live kernels test lint faults upgrade benchmark requirements

demo: .venv/run
	$(BIN)/tickwise demo $(ARGS)

# Kraken's public quotes need no account. MARKET=binance:BTC/USDT picks another.
live: .venv/connect
	$(BIN)/tickwise serve --connect $(or $(MARKET),kraken:BTC/USD) \
		--horizon 1s --horizon 10s --horizon 1m $(ARGS)

# Before the tests, so that their many processes do not each compile.
kernels: .venv/dev
	$(BIN)/python -m tickwise_models.compile

test: kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

faults: kernels
	FAULTS=$(or $(FAULTS),150) OMP_NUM_THREADS=1 $(BIN)/pytest -s tests/faults $(ARGS)

# Runs each earlier release itself, out of git, beside this tree.
upgrade: kernels
	RELEASE="$(or $(RELEASE),24db285 7c0c9fa)" OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 tests/upgrade $(ARGS)

benchmark: .venv/dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

# Pins every dependency at its newest version.
requirements: .venv/run
	$(BIN)/uv pip compile -q --upgrade --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate pyproject.toml -o requirements.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Tickwise needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q uv

# uv is several times faster, but only pip knows of a mirror that is set in pip's configuration.
INSTALL = $(BIN)/uv pip install -q --python $(BIN)/python --compile-bytecode -c requirements.txt -e $(1) \
	|| $(BIN)/pip install -q -c requirements.txt -e $(1)

.venv/run: pyproject.toml requirements.txt | $(BIN)/uv
	@echo "Installing Tickwise into .venv"
	@$(call INSTALL,.)
	@touch $@

.venv/connect: pyproject.toml requirements.txt | $(BIN)/uv
	@echo "Installing Tickwise and ccxt into .venv"
	@$(call INSTALL,'.[connect]')
	@touch $@ .venv/run

.venv/dev: pyproject.toml requirements.txt | $(BIN)/uv
	@echo "Installing Tickwise and its test tools into .venv"
	@$(call INSTALL,'.[dev]')
	@touch $@ .venv/run .venv/connect
