#!/usr/bin/env bash
# Runs the Python tests on another Python, with the newest release of every package.
#
#   other_python.sh newest          the ordinary wheel, on conda-forge's newest Python
#   other_python.sh free-threaded   a wheel of its own, on 3.14t, or on the Python that FREE_PYTHON names
source "$(dirname "$0")/common.sh"

folder=$PLATFORMS/$1
python=$folder/env/bin/python

# Takes a Python and a group of pyproject.toml, and makes a new environment with those packages.
make_environment() {
  "$1" -m venv --clear "$folder/env"
  "$python" -m pip install --quiet --no-compile --only-binary=:all: --group "$2"
}

case "$1" in
  newest)
    install_from_conda "$folder/base" 'python>=3.15'
    make_environment "$folder/base/bin/python" dev
    "$python" -m pip install --quiet "$WHEELS"/*manylinux_2_17_x86_64*.whl
    left_out=()
    ;;
  free-threaded)
    [ -n "${FREE_PYTHON:-}" ] || install_from_conda "$folder/base" 'python=3.14.*=*cp314t'
    make_environment "${FREE_PYTHON:-$folder/base/bin/python}" test
    rm -f "$folder"/*.whl
    maturin build --release --locked --interpreter "$python" --target-dir "$folder/cargo" --out "$folder"
    "$python" -m pip install --quiet "$folder"/*.whl
    "$python" -c 'import sys, whittle_rs; assert not sys._is_gil_enabled()'
    # Polars has no wheel for it.
    mapfile -t left_out < <(grep -l '^import polars' tests/test_*.py | sed 's/^/--ignore=/')
    ;;
esac
"$python" -c 'import sys, jax, numpy; print(f"Python {sys.version}, numpy {numpy.__version__}, JAX {jax.__version__}")'
"$python" -m pytest -q -n 2 -p no:cacheprovider "${left_out[@]}" "${@:2}"
