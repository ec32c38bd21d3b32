#!/usr/bin/env bash
# Builds the wheels for macOS with zig as the linker, and audits them. Only a Mac can run them.
source "$(dirname "$0")/common.sh"
use_toolchain

refuse() {
  echo "$wheel $1" >&2
  exit 1
}

# What auditwheel checks on Linux: that the library is what the wheel's name says, and stands alone.
audit() {
  local folder=$PLATFORMS/macos headers needed oldest
  rm -rf "$folder"
  python -m zipfile --extract "$wheel" "$folder"
  headers=$("$LLVM/llvm-objdump" --macho --private-headers --exports-trie --dylibs-used "$folder"/*/_core.abi3.so)
  needed=$(grep -A2 'cmd LC_LOAD_.*DYLIB' <<<"$headers" | awk '$1 == "name" { print $2 }')
  oldest=$(grep -A4 -E 'cmd LC_(BUILD_VERSION|VERSION_MIN)' <<<"$headers" | awk '$1 ~ /^(minos|version)$/ { print $2 }')
  grep -qi "^MH_MAGIC_64 *$1 " <<<"$headers" || refuse "is not for $1"
  grep -q ' _PyInit__core$' <<<"$headers" || refuse 'exports no module'
  [ "$1" = x86_64 ] || grep -q LC_CODE_SIGNATURE <<<"$headers" || refuse 'has no signature, which ARM requires'
  ! grep -v '^/usr/lib/' <<<"$needed" || refuse 'needs a library that is not part of macOS'
  [[ $wheel == *macosx_${oldest/./_}_* ]] || refuse "needs macOS $oldest"
  echo "$(basename "$wheel") needs macOS $oldest, and only" $needed
}

rm -f "$WHEELS"/*macosx*.whl
for processor in arm64 x86_64; do
  maturin build --release --locked --zig --target ${processor/arm/aarch}-apple-darwin --out "$WHEELS"
  wheel=$(echo "$WHEELS"/*macosx*_$processor.whl)
  audit $processor
done
