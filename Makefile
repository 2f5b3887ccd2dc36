# Every target builds .venv first if it has to. PYTHON chooses the interpreter that it is built from.
PYTHON ?= python3
BIN := .venv/bin
ACTIVATE := . $(BIN)/activate &&

.PHONY: paper test lab quality benchmark notebooks

# The results are committed, so without --force DVC would find nothing to do in a fresh clone.
paper: .venv/installed
	$(ACTIVATE) dvc repro --force

# Containers often forbid cached bytecode, and each kernel and worker would then compile SciPy and pandas anew.
test: .venv/installed
	$(ACTIVATE) PYTHONDONTWRITEBYTECODE= pytest --numprocesses auto

# It serves the whole repository, so that the notebooks' links reach the docs, which it shows rendered.
# In a container the user is often root, for whom Jupyter starts only when told to.
lab: .venv/installed
	$(ACTIVATE) jupyter lab $(if $(filter 0,$(shell id -u)),--allow-root) \
		--LabApp.default_url=/lab/tree/notebooks/index.ipynb --LabApp.app_settings_dir=notebooks/.jupyterlab

# The peers bring the power grids.
quality: .venv/installed-peers
	$(ACTIVATE) python -m benchmarks.quality

benchmark: .venv/installed-peers
	$(ACTIVATE) dvc repro --force $(addprefix benchmarks/dvc.yaml:,speed quality reading)

notebooks: .venv/installed
	$(ACTIVATE) python pipeline/notebooks.py $(if $(filter yes,$(RECORD)),--record) $(ONLY:%=notebooks/%.ipynb)

# uv is much faster than pip, but does not read pip's settings for a mirror: then pip takes over.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(1) || $(BIN)/python -m pip install $(1)

.venv/installed: requirements.txt
	@test -x $(BIN)/python || $(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
		"Expected Python 3.11 or later, got %d.%d. Name another: make PYTHON=python3.11" % sys.version_info[:2])'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt uv
	$(call install,--requirement requirements.txt --editable .)
	@# A zip download is no git repository, and DVC must be told so.
	@test -e .git || $(BIN)/dvc config --local core.no_scm true
	@touch $@

.venv/installed-peers: .venv/installed requirements-peers.txt
	$(call install,--requirement requirements-peers.txt --constraint requirements.txt)
	@touch $@
