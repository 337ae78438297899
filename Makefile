PYTHON ?= python3
VENV ?= .venv
DOCS_JOBS ?= auto
BIN := $(VENV)/bin

.PHONY: demo test docs notebooks lint benchmarks

demo: $(VENV)/.installed
	$(BIN)/jaxcost demo --report demo.html

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" sphinx-build --fail-on-warning --quiet --jobs $(DOCS_JOBS) \
		--doctree-dir build/docs/doctrees docs build/docs/html
	rm -rf site && cp -R build/docs/html site

notebooks: $(VENV)/.installed-docs
	rm -rf build/notebooks && mkdir -p build/notebooks && cp docs/tutorials/*.ipynb build/notebooks
	PATH="$(abspath $(BIN)):$$PATH" TQDM_DISABLE=1 jupyter-execute --inplace build/notebooks/*.ipynb
	cp build/notebooks/*.ipynb docs/tutorials

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.installed-dask
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
