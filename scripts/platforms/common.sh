# What the scripts in this folder share. They run on Debian 12 for x86-64, are started by make, and
# install what they need: compilers and Pythons from conda-forge, and emulators from Debian.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

PLATFORMS=$PWD/target/platforms
WHEELS=$PWD/target/wheels
TOOLCHAIN=$PLATFORMS/rust
LLVM=$TOOLCHAIN/lib/rustlib/x86_64-unknown-linux-gnu/bin
# The newest release for which conda-forge has the standard library of every platform below.
RUST_VERSION=1.94.0

install_from_debian() {
  local as_root=()
  dpkg -s "$@" >/dev/null 2>&1 && return
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# Takes a folder, and then what micromamba should put there.
install_from_conda() {
  [ -e "$1/complete" ] && return
  if ! command -v micromamba >/dev/null; then
    echo 'This target needs micromamba, which fetches compilers and Pythons from conda-forge.' >&2
    exit 2
  fi
  rm -rf "$1"
  micromamba create --yes --quiet -c conda-forge --prefix "$@"
  touch "$1/complete"
}

# Takes a folder, a version of Python and a platform's tag, and then wheels and names of packages.
install_for_platform() {
  python -m pip install --quiet --no-compile --upgrade --no-warn-conflicts --only-binary=:all: \
    --target "$1" --python-version "$2" --platform "$3" "${@:4}"
}

# Makes cargo and maturin build for any of the platforms. Linux is linked against glibc 2.17 by gcc,
# since a library that zig links lacks libgcc_s, and crashes when Python 3.10 ends a daemon thread.
use_toolchain() {
  install_from_conda "$TOOLCHAIN" rust=$RUST_VERSION patchelf gcc_impl_linux-aarch64 \
    sysroot_linux-{64,aarch64}=2.17 \
    rust-std-{aarch64-unknown-linux-gnu,x86_64-pc-windows-msvc,{aarch64,x86_64}-apple-darwin}
  export RUSTC=$TOOLCHAIN/bin/rustc CARGO_TARGET_DIR=$PLATFORMS/cargo
  export CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER=$TOOLCHAIN/bin/x86_64-conda-linux-gnu-gcc
  export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$TOOLCHAIN/bin/aarch64-conda-linux-gnu-gcc
}
