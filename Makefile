PYTHON ?= python3
BIN := .venv/bin
ifeq ($(OS),Windows_NT)
PYTHON := python
BIN := .venv/Scripts
endif

LOWEST := build/lowest
LOWEST_PYTHON := $(LOWEST)/$(notdir $(BIN))/python
# The tests that lean hardest on other libraries: reading, training, predicting, certifying, reports, MLflow, the service.
LOWEST_TESTS := tests/api tests/tracking tests/modelfile tests/reading tests/compliance/ps16 \
	tests/development/training/test_own_models.py tests/development/training/test_train_command.py \
	tests/reports/test_stack_test.py tests/monitoring/averages tests/monitoring/sensors/test_product.py \
	tests/runtime/test_http.py tests/plant_db/test_format.py

.PHONY: demo test test-lowest lint docs notebooks install install-lowest peers

demo: install
	$(BIN)/python -m pems demo

test: install
	$(BIN)/python -m pytest -n 2

# Old releases warn of much that their own dependencies have since deprecated.
test-lowest: install-lowest
	$(LOWEST_PYTHON) -m pytest -n 2 --disable-warnings $(LOWEST_TESTS) -k "not real_server"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/python docs/scripts/generate.py --check

docs: install
	$(BIN)/python docs/scripts/generate.py
	$(BIN)/mkdocs build --strict

notebooks: install
	$(BIN)/python docs/scripts/notebooks.py

install: .venv/installed

install-lowest: $(LOWEST)/installed

# The other ends of the service's connections, which are written for Node.js 20 or later.
peers:
	npm ci --prefix tests/peers --omit=optional --ignore-scripts --no-audit --no-fund

# Each dependency at its floor in pyproject.toml; the tools that only run the tests are the newest that fit.
# MLflow of that age needs SQLAlchemy of that age.
$(LOWEST)/installed: pyproject.toml .venv/installed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST_PYTHON) --resolution lowest-direct -r pyproject.toml \
		--extra serve --extra fleet "sqlalchemy>=2.0.30" "lightgbm>=4.5" \
		"xgboost>=2.1.4; sys_platform == 'darwin'" "xgboost-cpu>=2.1.4; sys_platform != 'darwin'"
	$(BIN)/uv pip install --quiet --python $(LOWEST_PYTHON) -e . \
		aiosmtpd httpx hypothesis openpyxl playwright polars psutil pypdf pytest pytest-xdist
	$(BIN)/python -c "open('$@', 'w').close()"

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -e .
	$(BIN)/python -c "open('$@', 'w').close()"
