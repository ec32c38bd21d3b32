# Builds and tests a wheel for each platform, and builds the sdist. It publishes nothing.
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
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: auto
      - name: Check the numbers that the wheel gives
        shell: bash
        run: python tests/fresh_install.py dist/*.whl
      - name: Run the Rust tests
        run: |
          rustup update stable
          cargo test --locked --target-dir "${{ runner.temp }}/tests"
      - name: Run the Python tests on the installed wheel
        shell: bash
        env:
          PYTHONUTF8: "1"
        run: |
          python -m pip install "pip>=25.1"
          python -m pip install --group dev dist/*.whl
          python -m pytest -q -n 2
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist

  sdist:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: dist
