PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
MOVIES := $(patsubst %,build/movies/%.mp4,$(shell sed -n 's/<!-- movie: \(.*\) -->/\1/p' docs/gallery.md))

.PHONY: run test test-quick test-slow test-clusters test-gpu lint keys docs figures bench

run: .venv/installed
	$(BIN)/python -m swarmtorch +experiment=double_mill A=0.123

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test-quick: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal tests/numerics tests/storage \
		tests/runs/test_simulation.py tests/models/test_hazards.py tests/models/test_macroscopic.py \
		tests/steady/test_operators.py tests/cli/test_refusals.py tests/test_declarations.py \
		tests/test_release.py

test-slow: .venv/installed-dev
	$(PIP) --editable '.[ray]'
	$(BIN)/python -m pytest -m slow --timeout 3600 --numprocesses 2 --dist worksteal

test-clusters: .venv/installed-dev
	$(PIP) --editable '.[ray]'
	$(BIN)/python -m pytest -m cluster --timeout 1800

test-gpu: .venv/installed-dev
	$(BIN)/python -m pytest -m gpu

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

keys: .venv/installed
	$(BIN)/python docs/scripts/keys.py

docs: .venv/installed-docs $(MOVIES)
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

build/movies/single_mill.mp4: SETTINGS := A=0.123
build/movies/%.mp4: | .venv/installed
	rm -rf build/runs/$*
	$(BIN)/python -m swarmtorch +experiment=$* $(SETTINGS) output.progress=false hydra.run.dir=build/runs/$*
	$(BIN)/python -m swarmtorch animate build/runs/$* --out $@

figures: .venv/installed $(MOVIES)
	$(BIN)/python -m swarmtorch animate build/runs/single_mill --seconds 6 --fps 12 --width 640 \
		--out docs/figures/single_to_double_mill.gif
	$(BIN)/python docs/scripts/swarms.py
	cd docs/figures/gallery && for example in ../../../examples/*.py; do \
		../../../$(BIN)/python $$example || exit; done

bench: .venv/installed
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a few minutes the first time"
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable '.[dev,triton,joblib,submitit]'
	touch $@

.venv/installed-docs: .venv/installed
	$(PIP) --editable '.[docs]'
	touch $@
