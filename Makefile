# Each target first sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmark generated
.PRECIOUS: .venv/%.installed

demo: .venv/package.installed
	$(BIN)/symidg demo

test: .venv/test.installed
	$(BIN)/pytest -n auto --dist loadfile

lint: .venv/test.installed .venv/lint.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/benchmark.installed
	$(BIN)/python benchmarks/run.py

generated: .venv/test.installed
	$(BIN)/python tests/test_generated.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --config-settings editable_mode=compat \
		--editable ".$(if $(filter package,$*),,[$*])"
	touch $@
