PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-quick test-lowest test-mathematica lint docs docs-fresh figures validate benchmark kwant

demo: .venv/installed
	@mkdir -p demo
	$(BIN)/gaussgraph solve double_dot
	$(BIN)/gaussgraph draw double_dot -o demo/elimination.png
	$(BIN)/gaussgraph ldos double_dot --of d1 --of d2 -o demo/ldos.png
	@echo "The pictures are demo/elimination.png and demo/ldos.png."

test: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-quick: .venv/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not slow and not long"

# The oldest versions that setup.cfg allows, in an environment of their own. They call what newer
# libraries have deprecated.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n 's/^ \{4\}\([a-z0-9-]*\)>=/\1==/p' setup.cfg > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/lowest.txt -e ".[dev]"
	.venv-lowest/bin/python -m pytest -n auto --maxprocesses 4 -W ignore::DeprecationWarning

# Mathics3 runs the Mathematica export. It pins its own sympy, so it lives apart.
test-mathematica: .venv/installed-dev
	$(PYTHON) -m venv .venv-mathics
	.venv-mathics/bin/python -m pip install -q "Mathics3>=9" packaging
	MATHICS=$(CURDIR)/.venv-mathics/bin/mathics3 $(BIN)/python -m pytest -k test_mathematica

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs the pages whose code has changed, and keeps the outputs of the others.
docs: .venv/installed-dev
	$(BIN)/sphinx-build -W -q -d docs/_build/doctrees docs docs/_build/html
	@echo "The manual is docs/_build/html/index.html."

# Runs every page, on all cores.
docs-fresh: .venv/installed-dev
	rm -rf docs/_build
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build -W -q -j auto -D nb_execution_mode=force -d docs/_build/doctrees docs docs/_build/html

figures: .venv/installed-dev
	$(BIN)/python docs/draw.py

validate: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m long
	GAUSSGRAPH_MODELS=4 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 -k test_against_numbers
	$(BIN)/python benchmarks/validate.py
	$(BIN)/python benchmarks/error_bars.py

benchmark: .venv/installed
	$(BIN)/python benchmarks/symbolic.py
	$(BIN)/python benchmarks/closed_forms.py
	$(BIN)/python benchmarks/frequency_sums.py
	$(BIN)/python benchmarks/numeric.py
	$(BIN)/python benchmarks/wide.py
	$(BIN)/python benchmarks/states.py
	$(BIN)/python benchmarks/wires.py
	$(BIN)/python benchmarks/momentum.py
	$(BIN)/python benchmarks/everyday.py
	$(BIN)/python benchmarks/mean_field.py
	$(BIN)/python benchmarks/nrg_speed.py
	$(BIN)/python benchmarks/master_equation.py

# For `Model.from_kwant` and its tests. The C code that Kwant ships does not build with numpy 2.
kwant: .venv/installed
	$(BIN)/python -m pip install -q cython tinyarray setuptools wheel
	$(BIN)/python -m pip download -q -d .venv/src --no-deps --no-binary kwant --no-build-isolation kwant==1.5.0
	tar xf .venv/src/kwant-1.5.0.tar.gz -C .venv/src
	find .venv/src/kwant-1.5.0 -name "*.pyx" -exec touch {} +
	cd .venv/src/kwant-1.5.0 && $(abspath $(BIN))/python setup.py -q --cython bdist_wheel
	$(BIN)/python -m pip install -q --no-deps .venv/src/kwant-1.5.0/dist/*.whl

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	@touch $@ .venv/installed
