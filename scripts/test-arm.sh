#!/usr/bin/env bash
# Builds the library for 64-bit ARM and runs its tests under QEMU. Then it has both processors open every golden
# archive and write new ones, which must be the same. The first argument is a folder for the build, and the
# others are cargo's for this machine's own.
set -euo pipefail

target=aarch64-unknown-linux-gnu
mkdir -p "$1"
work=$(realpath "$1")
shift

# Unpacks Debian's compiler with its libraries for both processors. Nothing is installed but what it links to.
unpack_debians_rust() {
    local apt=(-o Dir::State::Lists="$work/apt/lists" -o Dir::Cache="$work/apt" -o APT::Sandbox::User="$(id -un)"
        -o APT::Architectures::=amd64 -o APT::Architectures::=arm64)
    mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial"
    apt-get "${apt[@]}" -qq update
    # These read all of apt-cache's output, since a pipe that closes early would fail the script.
    local library llvm
    library=$(apt-cache "${apt[@]}" depends libstd-rust-web-dev | grep -o 'libstd-rust-web-1\.[0-9]*' | sed -n 1p)
    llvm=$(apt-cache "${apt[@]}" depends "$library" | grep -o 'libllvm[0-9]*' | sed -n 1p)
    scripts/need.sh "$llvm"
    (cd "$work/apt" && apt-get "${apt[@]}" -qq download rustc-web {"$library",libstd-rust-web-dev}:{amd64,arm64})
    for package in "$work"/apt/*.deb; do
        dpkg -x "$package" "$work/rust"
    done
    rm -r "$work/apt"
    cat >"$work/rustc" <<END
#!/bin/sh
LD_LIBRARY_PATH="$work/rust/usr/lib/x86_64-linux-gnu" exec "$work/rust/usr/bin/rustc" --sysroot "$work/rust/usr" "\$@"
END
    chmod +x "$work/rustc"
}

compiler=rustc
if [ ! -d "$(rustc --print target-libdir --target $target)" ]; then
    [ -x "$work/rustc" ] || unpack_debians_rust
    compiler=$work/rustc
fi

on_arm() {
    RUSTC=$compiler CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
        cargo test --locked --target $target --target-dir "$work" --no-default-features --features preserve "$@"
}

HSC_FINGERPRINTS=$work/arm.txt on_arm --lib --test fingerprints -- --include-ignored
HSC_FINGERPRINTS=$work/here.txt cargo test "$@" --test fingerprints -- --ignored
diff "$work/here.txt" "$work/arm.txt"
echo "ARM and $(uname -m) agree on $(wc -l <"$work/arm.txt") archives."
