# conda env create && conda activate chanceopt
# The same pinned packages as `make` installs.
name: chanceopt
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
