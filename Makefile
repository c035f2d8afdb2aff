PYTHON ?= $(shell command -v python3.11 || echo python3)
HOME_ASSISTANT_PYTHON ?= python3.14
BIN := .venv/bin

.PHONY: demo test lint ochre emhass home-assistant

demo: .venv/hil
	$(BIN)/edged-hil run --compare --out out/demo

# The tests start hundreds of processes, which should not each compile the source. Many tests wait for a real
# clock, so there is one worker more than cores.
test: .venv/dev
	$(BIN)/python -m compileall -q edged hil
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n $$(($$(nproc) + 1)) --maxprocesses 4 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# OCHRE needs an older NumPy than edged does, so it gets an environment of its own.
ochre:
	$(PYTHON) -m venv .venv-ochre
	.venv-ochre/bin/python -m pip install --quiet --disable-pip-version-check ochre-nrel==0.9.2 'pyarrow<21'

# A peer to run down the street. It brings its own solvers and pandas.
emhass:
	$(PYTHON) -m venv .venv-emhass
	.venv-emhass/bin/python -m pip install --quiet --disable-pip-version-check emhass==0.18.7

# A real Home Assistant on loopback, with a simulated house in it. It needs a newer Python, so it too lives apart.
home-assistant: .venv/hil .venv-home-assistant/made
	$(BIN)/edged-hil serve --home-assistant .venv-home-assistant

.venv-home-assistant/made: hil/field/home_assistant/requirements.txt
	$(HOME_ASSISTANT_PYTHON) -m venv --clear .venv-home-assistant
	.venv-home-assistant/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each stamp stands for a set of the package's extras.
.venv/hil: EXTRAS = hil
.venv/dev: EXTRAS = gurobi,hil,lint,openadr2,test
.venv/hil .venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$(EXTRAS)]'
	@touch $@
