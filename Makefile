# Every target sets up its own environment in .venv on first use.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
TREE := build/tree
# Without bytecode, each of the many commands that the tests start would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: plan test lint docs reference month benchmark peers ocpp-rpc install clean

plan: $(READY) ## Plan the built-in neighbourhood
	$(BIN)/cohem plan

test: $(READY) ## Run the tests
	$(BIN)/pytest -n 2 --dist loadgroup

# mypy and import-linter read a package from one folder, so the mapped folders are linked into one.
lint: $(READY) ## Check style, types and layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE) && mkdir -p $(TREE)/cohem
	ln -s "$(CURDIR)"/src/cohem/* $(foreach part,flows tasks cluster data,"$(CURDIR)/$(part)") $(TREE)/cohem
	$(BIN)/mypy
	PYTHONPATH=$(TREE) $(BIN)/lint-imports --no-cache

docs: $(READY) ## Build the manual into site/
	$(BIN)/mkdocs build --strict

reference: $(READY) ## Write the manual's generated tables
	$(BIN)/python docs/reference.py

month: $(READY) ## Serve a simulated month with random faults
	$(BIN)/python tests/month.py

benchmark: $(READY) ## Print the table of speeds
	$(BIN)/python -m benchmarks $(ARGS)

peers: ## Install the tools that the benchmark compares with; they need older NumPy and pandas
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet 'emhass>=0.18'

ocpp-rpc: ## Install the independent OCPP client that one test drives; without it, that test skips
	npm install --silent --no-package-lock --no-audit --no-fund --prefix build/node ocpp-rpc@2.2.1

install: $(READY)

clean: ## Remove build products
	rm -rf build site

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
