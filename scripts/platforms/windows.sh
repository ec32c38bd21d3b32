#!/usr/bin/env bash
# Runs the Rust tests and the Python tests under Wine, for the MSVC target that users have.
# Arguments go to pytest. Visual Studio's libraries are imitated, so this build is not for release.
source "$(dirname "$0")/common.sh"
use_toolchain
install_from_debian gcc-mingw-w64-x86-64 wine wine64

TARGET=x86_64-pc-windows-msvc
PYTHON_VERSION=3.12
prefix=$PLATFORMS/windows/python
packages=$prefix/Lib/site-packages
libraries=$PLATFORMS/windows/libraries
export WINEPREFIX=$PLATFORMS/windows/wine WINEDEBUG=-all WINEPATH=$prefix
# Microsoft's own C runtime comes with Python, and is preferred to Wine's.
export WINEDLLOVERRIDES='ucrtbase,vcruntime140,vcruntime140_1,msvcp140=n,b;mscoree,mshtml='
unset PYTHONUTF8 PYTHONIOENCODING

install_python() {
  CONDA_OVERRIDE_WIN=10 install_from_conda "$prefix" --platform win-64 python=$PYTHON_VERSION
  # This module crashes Wine 8, and Wine could take `lib` for `Lib`.
  rm -rf "$prefix/DLLs/_wmi.pyd" "$prefix/lib"
  # Rust's standard library draws random numbers from a system library that Wine 8 does not have.
  x86_64-w64-mingw32-gcc -shared -o "$prefix/bcryptprimitives.dll" scripts/platforms/windows_random.c -ladvapi32
  winecfg -v win10
}

# Writes the libraries that rustc expects of Visual Studio, from MinGW's and from Python's own runtime.
imitate_visual_studio() (
  local sources=$PWD/scripts/platforms name
  mkdir -p "$libraries" && cd "$libraries"
  for name in advapi32 bcrypt credui dbghelp kernel32 ntdll secur32 userenv ws2_32; do
    ln -sf "/usr/x86_64-w64-mingw32/lib/lib$name.a" $name.lib
  done
  for name in ucrtbase vcruntime140; do
    printf 'LIBRARY %s.dll\nEXPORTS\n' $name >$name.def
    "$LLVM/llvm-readobj" --coff-exports "$prefix/$name.dll" | sed -n 's/^ *Name: //p' >>$name.def
    "$LLVM/rust-lld" -flavor link /lib /machine:x64 /def:$name.def /out:$name.lib
  done
  x86_64-w64-mingw32-gcc -O1 -c "$sources"/windows_{start,main}.c
  x86_64-w64-mingw32-ar x "$(x86_64-w64-mingw32-gcc -print-libgcc-file-name)" _chkstk_ms.o
  x86_64-w64-mingw32-strip -g _chkstk_ms.o
  "$LLVM/rust-lld" -flavor link /lib /out:msvcrt.lib windows_{start,main}.o _chkstk_ms.o {ucrtbase,vcruntime140}.lib
  "$LLVM/rust-lld" -flavor link /lib /out:legacy_stdio_definitions.lib windows_start.o
)

install_python
imitate_visual_studio
export LIB=$libraries CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_LINKER=$LLVM/rust-lld

# maturin would download Visual Studio's libraries, so cargo builds the core and it is copied in.
PYO3_NO_PYTHON=1 PYO3_BUILD_EXTENSION_MODULE=1 cargo build --locked --release --features python --target $TARGET
# pip reads the conditions of dependencies for this machine, so those of Windows are named.
install_for_platform "$packages" $PYTHON_VERSION win_amd64 --group dev colorama tqdm tzdata
rm -rf "$packages/whittle_rs"
cp -r python/whittle_rs "$packages"
cp "$CARGO_TARGET_DIR/$TARGET/release/whittle_rs.dll" "$packages/whittle_rs/_core.pyd"
# A Dask cluster never finishes setting its own clock under Wine, with or without this package.
left_out=tests/test_distributed.py::test_a_cluster_that_loses_a_worker_gives_the_local_answer
# Python under Wine cannot write to a redirected file, but it can to a pipe.
wine "$prefix/python.exe" -m pytest -q -n 2 -p no:cacheprovider --deselect $left_out "$@" 2>&1 </dev/null | cat

CARGO_TARGET_X86_64_PC_WINDOWS_MSVC_RUNNER=wine cargo test --locked --lib --quiet --target $TARGET
