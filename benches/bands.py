"""What a program that reads a few bands pays through GDAL: an archive beside a COG and a Zarr store."""
import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import print_table, run
from osgeo import gdal

gdal.UseExceptions()

# Each task runs in a new process, with a cache of a tenth of the scene.
TASKS = {
    "A colour view at a quarter of the size": "scene.ReadAsArray(band_list=[30, 20, 10], buf_xsize=160, buf_ysize=256)",
    "Red and near infrared, for NDVI": "scene.ReadAsArray(band_list=[30, 50])",
    "One pixel's spectrum": "scene.ReadAsArray(300, 500, 1, 1)",
    "A loop over all bands": "for band in range(200): scene.GetRasterBand(band + 1).ReadAsArray()",
    "Statistics of all bands": "for band in range(200): scene.GetRasterBand(band + 1).ComputeStatistics(False)",
    "A warp to half the size": "gdal.Warp('', scene, format='MEM', width=320, height=512, warpMemoryLimit=26, "
                               "transformerOptions=['SRC_METHOD=NO_GEOTRANSFORM'])",
}
PROGRAM = """
import sys, time
from osgeo import gdal, gdal_array
gdal.UseExceptions()
gdal.SetCacheMax(26 << 20)
gdal.SetConfigOption("GDAL_PAM_ENABLED", "NO")
def counts(): return time.process_time(), int(open("/proc/self/io").read().split()[1])
def opened(path):
    if not path.endswith(".zarr"):
        return gdal.Open(path)
    # GDAL 3.6 shows a Zarr cube as bands only in this way.
    return gdal.OpenEx(path, gdal.OF_MULTIDIM_RASTER).GetRootGroup().OpenMDArray("x").AsClassicDataset(2, 1)
opened(sys.argv[1])
before = counts()
scene = opened(sys.argv[1])
{task}
print(*(after - earlier for after, earlier in zip(counts(), before)))
"""
TIME_LIMIT = 60


def cost(task: str, path: Path, plugin: Path) -> str:
    command = ["env", f"GDAL_DRIVER_PATH={plugin.parent}", sys.executable, "-c", PROGRAM.format(task=task), str(path)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=TIME_LIMIT)
    except subprocess.TimeoutExpired:
        return f"Over {TIME_LIMIT} s"
    seconds, count = map(float, done.stdout.split())
    return f"{seconds:.2f} s, {count / 1e6:.1f} MB"


def size_of(path: Path) -> str:
    return f"{sum(file.stat().st_size for file in (path, *path.rglob('*')) if file.is_file()) / 1e6:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hsc", type=Path, required=True)
    parser.add_argument("--driver", type=Path, required=True, help="the built gdal_HSC.so")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        raw, scene, archive, cog, zarr = (Path(name, file) for file in ("x.img", "x.tif", "x.hsc", "cog.tif", "x.zarr"))
        run([args.hsc, "synthetic", raw, "--size", "640x1024x200"])
        gdal.Translate(str(scene), str(raw), outputSRS="EPSG:32611", outputBounds=[0, 10240, 6400, 0])
        run([args.hsc, "compress", scene, "-o", archive])
        # Before GDAL 3.11 its COG driver cannot store bands apart, so the GeoTIFF driver makes that layout.
        gdal.Open(str(scene), gdal.GA_Update).BuildOverviews("NEAREST", [2, 4])
        gdal.Translate(str(cog), str(scene), creationOptions=[
            "TILED=YES", "INTERLEAVE=BAND", "COPY_SRC_OVERVIEWS=YES", "COMPRESS=ZSTD", "PREDICTOR=2"])
        group = gdal.GetDriverByName("Zarr").CreateMultiDimensional(str(zarr)).GetRootGroup()
        axes = [group.CreateDimension(axis, None, None, size) for axis, size in (("b", 200), ("Y", 1024), ("X", 640))]
        array = group.CreateMDArray("x", axes, gdal.ExtendedDataType.Create(gdal.GDT_UInt16),
                                    ["COMPRESS=BLOSC", "BLOSC_CNAME=zstd", "BLOCKSIZE=1,256,256"])
        array.Write(gdal.Open(str(scene)).ReadAsArray())
        del array, axes, group
        rows = [["Size", *map(size_of, (archive, cog, zarr))]]
        rows += [[title, *(cost(task, path, args.driver) for path in (archive, cog, zarr))]
                 for title, task in TASKS.items()]
        print_table(["CPU time, and bytes read", "hsc", "COG", "Zarr"], rows)


if __name__ == "__main__":
    main()
