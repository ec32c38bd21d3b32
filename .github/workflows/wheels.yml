# Builds and tests a wheel for each platform, and builds the sdist. A tag also publishes them, once
# the owner has added this workflow and the environment `pypi` to the project on PyPI as a trusted
# publisher, and has set the repository's variable PUBLISH to true.
#
# This workflow has never been run. The README says what has been, on each platform.
name: wheels

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: "2014"
      - name: Check the numbers that the wheel gives
        shell: bash
        run: python tests/fresh_install.py dist/*.whl
      - name: Run the Rust tests
        run: |
          rustup update stable
          cargo test --locked --target-dir "${{ runner.temp }}/tests"
      - name: Run the Python tests on the installed wheel
        shell: bash
        run: |
          python -m pip install "pip>=25.1"
          python -m pip install --group dev dist/*.whl
          python -m pytest -q -n 2
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.os }}
          path: dist

  newest:
    needs: wheel
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.x"
          check-latest: true
      - uses: actions/download-artifact@v7
        with:
          name: wheel-ubuntu-latest
          path: dist
      - run: |
          python -m pip install "pip>=25.1"
          python -m pip install --group dev dist/*.whl
          python -m pytest -q -n 2

  free-threaded:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14t"
      - run: rustup update stable
      - run: make test-free-threaded FREE_PYTHON=python

  sdist:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist
      - uses: actions/upload-artifact@v6
        with:
          name: sdist
          path: dist

  publish:
    if: startsWith(github.ref, 'refs/tags/') && vars.PUBLISH == 'true'
    needs: [wheel, newest, free-threaded, sdist]
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          path: dist
          merge-multiple: true
      - uses: pypa/gh-action-pypi-publish@release/v1
