"""The GDAL plugin, through gdalinfo, gdal_translate and the Python bindings."""
import json
import os
import re
import subprocess

os.environ["GDAL_DRIVER_PATH"] = os.path.dirname(os.environ["HSC_DRIVER"])

import netCDF4  # noqa: E402
from helpers import assert_same, create, cube, hsc, make_geotiffs, read  # noqa: E402
from osgeo import gdal  # noqa: E402


def tool(*command, status=0):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


for name in make_geotiffs():
    hsc("compress", name)
    assert_same(name, f"{name}.hsc")

scene = cube(50, 300, 400)
create("x.tif", scene)
for options, tiles in (((), 9), (("--band-group", 20), 27)):
    hsc("compress", "x.tif", *options)
    log = tool("gdal_translate", "--debug", "HSC", "x.tif.hsc", "whole.tif").stderr
    runs = [int(count) for count in re.findall(r"decoding (\d+) tiles", log)]
    # Each tile is decoded once, and without band groups several at a time.
    assert sum(runs) == tiles and (options or max(runs) > 1), runs
    assert (read("whole.tif") == scene).all()
    tool("gdal_translate", "-b", "40", "-b", "2", "-srcwin", "150", "90", "77", "60", "x.tif.hsc", "part.tif")
    assert (read("part.tif") == scene[[39, 1], 90:150, 150:227]).all()

info = json.loads(tool("gdalinfo", "-json", "-stats", "x.tif.hsc").stdout)
assert info["driverShortName"] == "HSC" and not os.path.exists("x.tif.hsc.aux.xml")
assert [overview["size"] for overview in info["bands"][0]["overviews"]] == [[200, 150], [100, 75]]
dataset = gdal.Open("x.tif.hsc")
assert (dataset.ReadAsArray(100, 120, 64, 64) == scene[:, 120:184, 100:164]).all()
assert (dataset.GetRasterBand(7).GetOverview(1).ReadAsArray() == scene[6, ::4, ::4]).all()

whole = open("x.tif.hsc", "rb").read()
gdal.FileFromMemBuffer("/vsimem/x.hsc", whole)
assert (read("/vsimem/x.hsc") == scene).all()

with netCDF4.Dataset("two.nc", "w") as root:
    axes = [root.createDimension(name, size).name for name, size in (("y", 30), ("x", 40), ("bands", 5))]
    root.createVariable("radiance", "u2", axes)[:] = scene[:5, :30, :40].transpose(1, 2, 0)
    root.createVariable("wavelengths", "f4", axes[2:])[:] = [400, 500, 600, 700, 800]
    root.createGroup("location").createVariable("elev", "u2", axes[:2])[:] = scene[9, :30, :40]
hsc("compress", "two.nc")
radiance, elevation = (name for name, _ in gdal.Open("two.nc.hsc").GetSubDatasets())
assert (read(radiance) == scene[:5, :30, :40]).all() and (read(elevation) == scene[9, :30, :40]).all()
dataset = gdal.Open(radiance)
assert dataset.GetRasterBand(2).GetMetadataItem("wavelength") == "500"

# Damage is an error where it lies, and nowhere else.
with open("flipped.hsc", "wb") as flipped, open("cut.hsc", "wb") as cut:
    flipped.write(whole[:-5000] + bytes([whole[-5000] ^ 1]) + whole[-4999:])
    cut.write(whole[:-100])
assert "damaged: tile 26" in tool("gdal_translate", "flipped.hsc", "no.tif", status=1).stderr
assert "cut.hsc: the archive is damaged" in tool("gdalinfo", "cut.hsc", status=1).stderr
dataset = gdal.Open("flipped.hsc")
assert (dataset.ReadAsArray(0, 0, 200, 200) == scene[:, :200, :200]).all()
