#!/bin/bash
# Builds a Debian package: deb.sh PROGRAM DRIVER PLUGIN_DIR OUTPUT_DIR
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

program=$(realpath "$1")
driver=$2
plugins=$3
out=$(realpath -m "$4")
version=$("$program" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/hsc
share=$root/usr/share

install -D --strip "$program" "$root/usr/bin/hsc"
install -D -m 644 -t "$root/$plugins" "$driver"
install -D -m 644 -t "$share/doc/hsc" README.md CHANGELOG.md
install -D -m 644 -t "$share/doc/hsc/docs" docs/*
install -D -m 644 -t "$share/doc/hsc/examples" contrib/cron/* contrib/systemd/* contrib/kubernetes/* contrib/slurm/*.sbatch
cat LICENSE-MIT LICENSE-APACHE >"$share/doc/hsc/copyright"
"$program" man "$share/man/man1"
gzip -9n "$share"/man/man1/*
complete_for() { "$program" completions "$1" | install -D -m 644 /dev/stdin "$share/$2"; }
complete_for bash bash-completion/completions/hsc
complete_for zsh zsh/vendor-completions/_hsc
complete_for fish fish/vendor_completions.d/hsc.fish

# The tool that finds the libraries' packages wants to be in a source package.
mkdir "$root/DEBIAN"
echo "Source: hsc" >"$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/hsc" "$root/$plugins/$(basename "$driver")" | cut -d= -f2-)
cat >"$root/DEBIAN/control" <<END
Package: hsc
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-Local build} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: $depends
Suggests: libvulkan1, mesa-vulkan-drivers | vulkan-icd, gdal-bin
Section: science
Priority: optional
Description: batch compressor for hyperspectral archives
 hsc compresses hyperspectral scenes losslessly, with a bound on every sample's
 error, or to a chosen quality. The package has the program, and a driver that
 lets GDAL's tools and QGIS open its archives.
END

mkdir -p "$out"
rm -f "$out"/hsc_*.deb
dpkg-deb --root-owner-group --build "$root" "$out/hsc_${version}_$architecture.deb"
