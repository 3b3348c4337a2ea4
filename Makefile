# Each target first sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# The other environments take several gigabytes, so checkouts share them.
export SYMIDG_PLATFORMS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/symidg-platforms
LOWEST := $(SYMIDG_PLATFORMS)/lowest
# More arguments for pytest, as in: make platforms TESTS="-k windows"
TESTS ?=

.PHONY: demo test lint docs develop lowest platforms benchmark generated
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

docs: .venv/docs.installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "The manual is at build/docs/index.html"

# What test, lint and docs need, in one run of pip. After that they can run side by side.
develop: .venv/test,lint,docs.installed
	touch .venv/test.installed .venv/lint.installed .venv/docs.installed

lowest:
	test -d "$(LOWEST)" || $(PYTHON) -m venv "$(LOWEST)"
	$(PYTHON) tests/platforms/requirements.py --lowest test > "$(LOWEST)/pins.txt"
	"$(LOWEST)/bin/python" -m pip install --quiet --no-compile --config-settings editable_mode=compat \
		--requirement "$(LOWEST)/pins.txt" --editable .
	"$(LOWEST)/bin/python" -m pytest $(TESTS)

platforms: .venv/test.installed
	tests/platforms/setup.sh "$(SYMIDG_PLATFORMS)"
	$(BIN)/pytest --verbose tests/platforms/check_*.py $(TESTS)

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
