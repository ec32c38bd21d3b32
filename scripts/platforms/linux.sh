#!/usr/bin/env bash
# Builds the wheel for Linux with glibc 2.17, and tests it there. ARM runs under qemu.
#
#   linux.sh build PROCESSOR             builds the wheel for x86_64 or aarch64, and audits it
#   linux.sh test PROCESSOR [TESTS...]   runs pytest on that wheel, with Python 3.10
#   linux.sh test-core aarch64           runs the Rust tests
source "$(dirname "$0")/common.sh"

processor=$2
target=$processor-unknown-linux-gnu
tag=manylinux_2_17_$processor
sysroot=$TOOLCHAIN/$processor-conda-linux-gnu/sysroot
prefix=$PLATFORMS/linux-$processor
emulator=(qemu-aarch64-static -cpu neoverse-n1)

build() {
  local audit
  rm -f "$WHEELS"/*"$tag"*.whl
  maturin build --release --locked --target "$target" --compatibility manylinux_2_17 --out "$WHEELS"
  audit=$(auditwheel show "$WHEELS"/*"$tag"*.whl)
  echo "$audit"
  [[ ${audit//$'\n'/ } == *"platform tag: \"$tag\""* ]]
}

# Makes $prefix/bin/old-python, which loads the old glibc in place of this machine's.
install_old_python() {
  local python=$prefix/bin/old-python
  local program=$python
  CONDA_OVERRIDE_GLIBC=2.17 install_from_conda "$prefix" --platform "linux-${processor#x86_}" python=3.10 libstdcxx
  if [ "$processor" = aarch64 ]; then
    install_from_debian qemu-user-static
    program=$python-emulated
    # Tests start other interpreters, which must be emulated too. `-0` makes this script their path.
    printf '#!/bin/sh\nexec %s -0 "$0" "%s" "$@"\n' "${emulator[*]}" "$program" >"$python"
    chmod +x "$python"
  fi
  cp "$prefix/bin/python3.10" "$program"
  "$TOOLCHAIN/bin/patchelf" --set-interpreter "$sysroot/lib64/ld-2.17.so" \
    --force-rpath --set-rpath "$sysroot/lib64:$prefix/lib" "$program"
  "$python" -c 'import os; assert os.confstr("CS_GNU_LIBC_VERSION") == "glibc 2.17"'
}

run_python_tests() {
  install_old_python
  install_for_platform "$prefix/lib/python3.10/site-packages" 3.10 "manylinux2014_$processor" \
    "$WHEELS"/*"$tag"*.whl exceptiongroup gmpy2 hypothesis matplotlib pandas pytest pytest-xdist scipy tomli
  # A kernel that is named for OpenBLAS on this machine may not exist on that one.
  env -u OPENBLAS_CORETYPE "$prefix/bin/old-python" -m pytest -q -n 2 -p no:cacheprovider "$@"
}

run_rust_tests() {
  local libgcc
  install_from_debian qemu-user-static
  libgcc=$(dirname "$("$CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER" -print-file-name=libgcc_s.so.1)")
  CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="${emulator[*]} -L $sysroot -E LD_LIBRARY_PATH=$libgcc" \
    cargo test --locked --lib --target "$target"
}

use_toolchain
case "$1" in
  build) build ;;
  test) run_python_tests "${@:3}" ;;
  test-core) run_rust_tests ;;
esac
