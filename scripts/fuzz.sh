#!/bin/bash
# Runs each fuzzer, or the named ones, for some seconds. A finding belongs in tests/findings/TARGET/.
# Under cargo-fuzz the reader skips its checksums, so that changed bytes reach the decoders.
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:?usage: fuzz.sh SECONDS [TARGET...]}
shift
scripts/need.sh build-essential pkg-config libgdal-dev python3-gdal python3-netcdf4 python3-h5py python3-scipy python3-tifffile \
    python3-hdf4 hdf4-tools zip pigz p7zip-full libdeflate-tools
command -v cargo-fuzz >/dev/null || cargo install cargo-fuzz --locked

mkdir -p fuzz/corpus/{archive,envi_header,locators,extent,bundle,snapshot}
"${PYTHON:-/usr/bin/python3}" -B fuzz/seeds.py fuzz/corpus
cp tests/golden/*/*.hsc fuzz/corpus/archive/
cp tests/golden/*/store/.hsc-snapshots/* fuzz/corpus/snapshot/
cp tests/golden/*.hdr fuzz/corpus/envi_header/
targets=("$@")
((${#targets[@]})) || mapfile -t targets < <(cargo fuzz list)
# Without a sanitizer this works on stable Rust; overflow checks and assertions are on.
build=(--sanitizer none --debug-assertions --codegen-units 16)
cargo fuzz build "${build[@]}"
# Each fuzzer takes one core. All of them run even if one finds a fault, and the script then fails.
printf '%s\n' "${targets[@]}" | xargs -P "$(nproc)" -I TARGET \
    cargo fuzz run "${build[@]}" TARGET -- -max_total_time="$seconds" -timeout=20 -rss_limit_mb=1500 -print_final_stats=1
