#!/usr/bin/env bash
# Builds and tests for another platform, on Debian 12 for x86-64, and installs what that needs.
#
#   scripts/cross.sh arm-library   the library for 64-bit ARM on Linux, in target/cross
#   scripts/cross.sh arm           that, the Rust tests and the solver's Python tests, under qemu
#   scripts/cross.sh windows       the Rust tests, under Wine
#   scripts/cross.sh macos         a type check, for Apple's processors and for Intel's
set -euo pipefail
cd "$(dirname "$0")/.."

# Debian's compiler is the one for which Debian has other platforms' standard libraries.
export RUSTC=/usr/bin/rustc CARGO_TARGET_DIR=$PWD/target/cross
export PYO3_NO_PYTHON=1 PYO3_BUILD_EXTENSION_MODULE=1
ARM=aarch64-unknown-linux-gnu
# Every method of solving, against its oracles. The other files test what no processor changes.
SOLVER_TESTS=(actions actions_in_time average batches bound forbidden horizon indices lanes metrics models rounded_input
  scales sparse split time verdicts zoo)

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

install() {
  dpkg -s "$@" >/dev/null 2>&1 && return
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# Runs cargo for a platform whose standard library has to be built from its source.
cargo_with_own_library() {
  install rustc-web rust-web-src
  RUSTC_BOOTSTRAP=1 cargo "$1" -Zbuild-std --locked "${@:2}"
}

build_arm_library() {
  as_root dpkg --add-architecture arm64
  install rustc-web libstd-rust-web-dev:arm64 gcc-aarch64-linux-gnu libc6-dev-arm64-cross
  export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
  cargo build --locked --release --features python --target $ARM
}

# Python for ARM is only unpacked, since installing it would replace the machine's own.
unpack_arm_python() {
  local root=$1 packages=(python3.11-minimal libpython3.11-minimal libpython3.11-stdlib libexpat1
    libssl3 libbz2-1.0 libffi8 liblzma5 libsqlite3-0 libuuid1 zlib1g)
  [ -e "$root/complete" ] && return
  mkdir -p "$root"
  as_root apt-get update -qq
  (cd "$root" && apt-get download -qq "${packages[@]/%/:arm64}")
  for archive in "$root"/*.deb; do dpkg -x "$archive" "$root"; done
  python3 -m pip install --quiet --no-compile --target "$root/packages" --only-binary=:all: \
    --python-version 3.11 --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    gmpy2 hypothesis matplotlib numpy pandas pytest pytest-xdist scipy tqdm
  # Tests start other interpreters, which must be emulated too. `-0` makes this script their path.
  cat >"$root/usr/bin/python" <<SCRIPT
#!/bin/sh
export LD_LIBRARY_PATH="$root/usr/lib/aarch64-linux-gnu:$root/lib/aarch64-linux-gnu"
exec qemu-aarch64-static -cpu neoverse-n1 -0 "\$0" "$root/usr/bin/python3.11" "\$@"
SCRIPT
  chmod +x "$root/usr/bin/python"
  touch "$root/complete"
}

test_arm() {
  local root=$CARGO_TARGET_DIR/arm-python files=()
  build_arm_library
  install qemu-user-static libstdc++6:arm64
  CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=qemu-aarch64-static cargo test --locked --target $ARM
  unpack_arm_python "$root"
  rm -rf "$root/packages/whittle_rs"
  cp -r python/whittle_rs "$root/packages/"
  cp "$CARGO_TARGET_DIR/$ARM/release/libwhittle_rs.so" "$root/packages/whittle_rs/_core.abi3.so"
  for name in "${SOLVER_TESTS[@]}"; do files+=("tests/test_$name.py"); done
  # A kernel that is named for OpenBLAS on this machine does not exist on that one.
  env -u OPENBLAS_CORETYPE PYTHONPATH="$root/packages" \
    "$root/usr/bin/python" -m pytest -q -n 2 -p no:cacheprovider "${files[@]}"
}

test_windows() {
  install gcc-mingw-w64-x86-64 wine wine64
  export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine
  export WINEPREFIX=$CARGO_TARGET_DIR/wine WINEDEBUG=-all
  # Rust's standard library draws random numbers from a system library that Wine 8 does not have.
  mkdir -p "$CARGO_TARGET_DIR/wine-libraries"
  export WINEPATH=$CARGO_TARGET_DIR/wine-libraries
  x86_64-w64-mingw32-gcc -shared -o "$WINEPATH/bcryptprimitives.dll" -x c - -ladvapi32 <<'SOURCE'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL ProcessPrng(PBYTE bytes, SIZE_T len) { return RtlGenRandom(bytes, len); }
SOURCE
  cargo_with_own_library test --lib --target x86_64-pc-windows-gnu
}

check_macos() {
  cargo_with_own_library check --all-targets --features python \
    --target aarch64-apple-darwin --target x86_64-apple-darwin
}

case "${1:-}" in
  arm-library) build_arm_library ;;
  arm) test_arm ;;
  windows) test_windows ;;
  macos) check_macos ;;
  *) sed -n '2,7s/^# \{0,1\}//p' "$0" >&2 && exit 2 ;;
esac
