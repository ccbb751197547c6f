# The same pinned packages as `make install`. From this folder: conda env create --file environment.yml
name: flamematch
channels:
  - conda-forge
dependencies:
  - python=3.11
  - openjdk=17 # for Spark
  - postgresql # for its tests
  - pip
  - pip:
      - --requirement requirements.lock
      - --editable .
