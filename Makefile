# The first Python on the PATH that is new enough.
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt

.PHONY: demo simulate study serve test lint bench soak openapi pin

demo: .venv/installed
	@$(BIN)/vfh demo $(ARGS)

simulate: .venv/installed
	@$(BIN)/vfh simulate $(ARGS)

study: .venv/installed
	@$(BIN)/vfh study app/simulation/data/grid.json.gz $(ARGS)

serve: .venv/installed
	$(BIN)/vfh serve $(ARGS)

test: .venv/installed-dev .venv/generator/installed
	@$(BIN)/python -m compileall -q app migrations  # or each process that a test starts may do it again
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.market $(ARGS)
	$(BIN)/python -m benchmarks.polling
	$(BIN)/python -m benchmarks.deadlines
	$(BIN)/python -m benchmarks.webhooks
	$(BIN)/python -m benchmarks.communities
	$(BIN)/python -m benchmarks.community_pages
	$(BIN)/python -m benchmarks.eda
	$(BIN)/python -m benchmarks.billing
	$(BIN)/python -m benchmarks.pricing
	$(BIN)/python -m benchmarks.calculators
	$(BIN)/python -m benchmarks.state
	$(BIN)/python -m benchmarks.simulation
	$(BIN)/python -m benchmarks.study

soak: .venv/installed-dev .venv/generator/installed
	$(BIN)/python -m tests.soak $(ARGS)
	VFH_TEST_SOAK=1 $(BIN)/pytest -q tests/proof/test_limits.py tests/proof/test_deadlines.py
	VFH_TEST_SOAK=1 $(BIN)/pytest -q tests/proof/test_schemathesis.py tests/proof/test_fuzz.py tests/proof/test_client.py
	VFH_TEST_SOAK=1 $(BIN)/pytest -q tests/processes/test_installing.py tests/processes/test_stopping.py

openapi: .venv/installed
	$(BIN)/vfh openapi > openapi/openapi.json
	$(BIN)/python -m scripts.message_reference > docs/messages.md

# Writes the versions that are installed now into requirements.txt.
pin:
	(echo "# Tested versions, used as pip constraints. Written by \`make pin\`."; \
	 $(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip --exclude setuptools) > requirements.txt

$(BIN)/python:
	$(if $(PYTHON),,$(error vfh-platform needs Python 3.11 or later; name one with `make PYTHON=…`))
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing into .venv…"
	@$(INSTALL) --editable '.[actors,devices]'
	@touch $@

.venv/installed-dev: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing into .venv, with the test tools…"
	@$(INSTALL) --editable '.[actors,devices,dev]'
	@touch .venv/installed $@

# The client generator needs older versions of httpx and typer than the service, so it lives apart.
.venv/generator/installed: | $(BIN)/python
	@$(BIN)/python -m venv $(@D)
	@$(@D)/bin/python -m pip install --quiet --disable-pip-version-check openapi-python-client==0.29.1
	@touch $@
