#!/bin/bash
# Installs the program from a git URL and from `cargo package`'s output, and the wheel from a git URL.
# Then runs each outside the checkout.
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
"${PYTHON:-python3}" -m venv "$work/venv"
"$work/venv/bin/pip" install --quiet "git+file://$PWD"

cd "$work"
for hsc in from-package/bin/hsc from-git/bin/hsc; do
    $hsc synthetic x.img --size 200x150x40 --force
    $hsc compress x.img --device gpu -o gpu.hsc --force
    complaints=$(VK_ICD_FILENAMES=/none VK_DRIVER_FILES=/none $hsc compress x.img -o cpu.hsc --force --quiet 2>&1)
    [[ -z $complaints ]]
    cmp gpu.hsc cpu.hsc
    $hsc verify cpu.hsc --against x.img
done
venv/bin/python - <<'END'
import hsc, numpy
cube = numpy.fromfile("x.img", "<u2").reshape(150, 40, 200)
assert (hsc.decompress("cpu.hsc", channel_axis=1) == cube).all()
assert (hsc.decompress(hsc.compress(cube, device="gpu")) == cube).all()
END
if ldd venv/lib/python*/site-packages/hsc/_native.abi3.so | grep gdal; then
    exit 1
fi
echo "Both programs work, with the shaders and without a Vulkan driver, and so does the wheel."
