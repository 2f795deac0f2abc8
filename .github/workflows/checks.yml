name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  MPLBACKEND: agg
  OPENBLAS_NUM_THREADS: "1"

jobs:
  # Lint, types, the wheel, the manual, and the tests on the oldest and the newest dependencies.
  everything:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0  # pip installs from this clone by its git URL
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.11
            3.14
      - run: bash .ci/run

  systems:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - run: python -m pip install ".[test,lint]"
      - run: ruff check .
      - run: ruff format --check .
      - run: lint-imports
      - run: mypy
      - run: python -m pytest -q -n 2
