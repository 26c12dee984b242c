#!/bin/bash
# Installs hsc from a git URL and from `cargo package`'s output, and runs each outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Sharing the build folder saves compiling the dependencies again.
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR

cargo package --locked --no-verify
mkdir "$work/unpacked"
tar -xzf "$CARGO_TARGET_DIR/package/hsc-$(cargo pkgid | sed 's/.*[@#]//').crate" -C "$work/unpacked" --strip-components 1
cargo install --locked --path "$work/unpacked" --root "$work/from-package"
cargo install --locked --git "file://$PWD" --root "$work/from-git" hsc
rm -rf "$work/unpacked"

cd "$work"
for hsc in from-package/bin/hsc from-git/bin/hsc; do
    $hsc synthetic x.img --size 200x150x40 --force
    $hsc compress x.img --device gpu -o gpu.hsc --force
    complaints=$(VK_ICD_FILENAMES=/none VK_DRIVER_FILES=/none $hsc compress x.img -o cpu.hsc --force --quiet 2>&1)
    [[ -z $complaints ]]
    cmp gpu.hsc cpu.hsc
    $hsc verify cpu.hsc --against x.img
done
echo "Both installations work, with the shaders and without a Vulkan driver."
