"""Bundles as their usual tools write them."""
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

from helpers import TRANSFORM, create, crs

# Each has the bundle's name, and a shell command that packs the current folder as $0.
PACKERS = {
    "tar": ("x.tar", 'tar cf "$0" *'),
    "the oldest tar": ("x.tar", 'tar --format=v7 -cf "$0" *'),
    "gzip": ("x.tar.gz", 'tar --format=pax -czf "$0" *'),
    "gzip -1": ("x.tgz", 'tar c * | gzip -1 > "$0"'),
    "gzip --rsyncable": ("x.tar.gz", 'tar c * | gzip --rsyncable > "$0"'),
    "gzip members": ("x.tar.gz", 'tar c * | split -b 50000 --filter=gzip > "$0"'),
    "pigz": ("x.tar.gz", 'tar c * | pigz -p 2 -b 32 > "$0"'),
    "libdeflate": ("x.tar.gz", 'tar c * | libdeflate-gzip -c > "$0"'),
    "Info-ZIP": ("x.zip", 'zip -qr "$0" *'),
    "Zip64": ("x.ZIP", 'zip -qr -fz -9 "$0" *'),
    "a streamed zip": ("x.zip", 'zip -qr - * | cat > "$0"'),
    "a stored zip": ("x.zip", 'zip -qr0 "$0" *'),
    "7-Zip": ("x.zip", '7z a -tzip "$0" *'),
    "a zip in a tar.gz": ("x.tar.gz", 'zip -qrm inner.zip * && tar czf "$0" *'),
    "gzip files in a zip": ("x.zip", 'gzip -r . && zip -qr "$0" *'),
}


def envi(cube):
    channels, rows, columns = cube.shape
    Path("line").mkdir()
    cube.transpose(1, 0, 2).astype("<i2").tofile("line/rdn.img")
    wavelengths = ", ".join(str(400 + 10 * channel) for channel in range(channels))
    Path("line/rdn.hdr").write_text(
        f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {channels}\ndata type = 2\ninterleave = bil\n"
        f"byte order = 0\nwavelength = {{{wavelengths}}}\nwavelength units = nm\n")
    Path("README.txt").write_text("A made-up flight line.\n")


def band_files(cube, pattern="EO1H_B{:03}_L1T.TIF", options=()):
    names = [pattern.format(number) for number in range(1, len(cube) + 1)]
    for name, band in zip(names, cube):
        dataset = create(name, band[None], options)
        dataset.SetGeoTransform(TRANSFORM)
        dataset.SetSpatialRef(crs(32611))
    return names


def bundled(packer, write, cube):
    """Packs what `write` makes in an empty folder, and returns the bundle's path."""
    name, command = packer
    Path("inner").mkdir()
    with chdir("inner"):
        write(cube)
        subprocess.run(["sh", "-ec", command, f"../{name}"], check=True, stdout=subprocess.DEVNULL)
    shutil.rmtree("inner")
    return Path(name)
