#!/bin/bash
# Installs a package of hsc, runs a night with it outside the checkout, and removes it again.
set -euo pipefail

package=$(realpath "$1")
if dpkg-query -W -f='${Status}\n' hsc 2>/dev/null | grep -q 'ok installed'; then
    echo "hsc is installed already, and this test would remove it" >&2
    exit 1
fi
as_root() { if [[ $(id -u) -eq 0 ]]; then "$@"; else sudo "$@"; fi; }
work=$(mktemp -d)
trap 'as_root dpkg --purge hsc >/dev/null; rm -rf "$work"' EXIT
as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$package" gdal-bin >/dev/null

cd "$work"
export PATH=/usr/bin:/bin:/usr/sbin:/sbin
unset GDAL_DRIVER_PATH
mkdir incoming
hsc synthetic incoming/scene.img --size 300x200x60
hsc batch incoming archive --preserve
hsc verify archive --against incoming --exact
hsc decompress archive -o restored/
diff -r incoming restored
checksums() { gdalinfo -checksum "$1" | grep ' Checksum='; }
[[ $(checksums archive/scene.img.hsc) == "$(checksums incoming/scene.img)" ]]
bash -ec 'source /usr/share/bash-completion/completions/hsc; complete -p hsc' >/dev/null
# Some containers leave manual pages out as they install, so this asks the package.
dpkg-deb --contents "$package" | grep -c 'man1/hsc-batch.1.gz' >/dev/null
echo "The package's program, driver and completions work, and it has its manual pages."
