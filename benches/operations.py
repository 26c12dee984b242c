"""Speed against zstd, partial reads, the DCT method, bundles, batches, netCDF and the driver.

The scenes are synthetic, and need about 5 GB.
"""
import argparse
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from measuring import print_table, run
from osgeo import gdal

gdal.UseExceptions()

SAMPLES = 640 * 1024 * 200
Row = tuple[str, str]


def partial_reads(hsc: Path, work: Path) -> Iterator[Row]:
    scene, archive, out = work / "long.img", work / "long/x.hsc", work / "out/x.img"
    run([hsc, "synthetic", scene, "--size", "640x5120x200"])
    packing = run([hsc, "compress", scene, "-o", archive], archive)
    scene.unlink()
    whole = run([hsc, "decompress", archive, "-o", out], out, 3)
    yield "1.3 GB scene: peak memory to compress, to decompress", f"{packing.peak_mib:.0f}, {whole.peak_mib:.0f} MiB"
    for option, value in (("--window", "300,2000,64,64"), ("--level", "2")):
        part = run([hsc, "decompress", archive, "-o", out, option, value], out, 3)
        yield f"`{option} {value}` of it, against a full decode's time", f"{part.seconds / whole.seconds:.1%}"


def methods(hsc: Path, work: Path, scene: Path) -> Iterator[Row]:
    out = work / "out/x.hsc"
    for options in ("--psnr 55", "--effort max", "--effort max --max-error 8"):
        cost = run([hsc, "compress", scene, "-o", out, *options.split()], out)
        yield f"262 MB scene, `{options}`", f"{SAMPLES / cost.seconds / 1e6:.0f} M samples/s, {cost.peak_mib:.0f} MiB"


def container(hsc: Path, work: Path, scene: Path) -> Iterator[Row]:
    path, out = work / "emit.nc", work / "out/x.hsc"
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    root = dataset.GetRootGroup()
    sizes = {"downtrack": 1024, "crosstrack": 640, "bands": 200}
    axes = [root.CreateDimension(name, None, None, size) for name, size in sizes.items()]
    array = root.CreateMDArray("radiance", axes, gdal.ExtendedDataType.Create(gdal.GDT_UInt16))
    array.Write(np.fromfile(scene, "<u2").reshape(1024, 200, 640).transpose(0, 2, 1).tobytes())
    del array, axes, root, dataset
    netcdf, envi = (run([hsc, "compress", source, "-o", out], out, 3).seconds for source in (path, scene))
    yield "The same cube in an EMIT-shaped netCDF file, against ENVI's time", f"{netcdf / envi:.2f}"


def parity(hsc: Path, work: Path, scene: Path) -> Iterator[Row]:
    out = work / "out/x.hsc"
    plain, protected = (run([hsc, "compress", scene, "-o", out, "--parity", share], out, 7) for share in ("0%", "5%"))
    yield "`--parity 5%`, against the time without", f"{protected.seconds / plain.seconds:.2f}"


def write_hdf5(scene: Path, path: Path) -> None:
    with h5py.File(path, "w") as out:
        cube = np.fromfile(scene, "<u2").reshape(1024, 200, 640).transpose(0, 2, 1)
        out.create_dataset("radiance", data=cube, chunks=(100, 100, 25), compression="gzip")


def exactness(hsc: Path, work: Path, scene: Path) -> Iterator[Row]:
    tiff, hdf5, archive = work / "deflate.tif", work / "gzip.h5", work / "exact/x.hsc"
    gdal.Translate(str(tiff), str(scene), creationOptions=["COMPRESS=DEFLATE", "PREDICTOR=2", "TILED=YES"])
    write_hdf5(scene, hdf5)
    for name, source in (("DEFLATE TIFF", tiff), ("gzip HDF5", hdf5)):
        for keep in ("auto", "samples"):
            back = work / "out" / source.name
            packing = run([hsc, "compress", source, "-o", archive, "--keep", keep], archive)
            unpacking = run([hsc, "decompress", archive, "-o", back], back)
            yield (f"262 MB as a {name}, `--keep {keep}`: compress, decompress",
                   f"{packing.seconds:.1f}, {unpacking.seconds:.1f} s; {packing.peak_mib:.0f} MiB")
            if keep == "auto":
                one_packs = run([hsc, "compress", source, "-o", archive, "--threads", 1], archive).seconds
                one_unpacks = run([hsc, "decompress", archive, "-o", back, "--threads", 1], back).seconds
                yield ("The same, against one thread's speed",
                       f"{one_packs / packing.seconds:.2f}, {one_unpacks / unpacking.seconds:.2f}")
        source.unlink()


def nightly(hsc: Path, work: Path, scene: Path) -> Iterator[Row]:
    """A night also hashes the scene and its archive, adds parity, and rebuilds the files to compare them."""
    source, store, archive = work / "night", work / "out/store", work / "a/x.hsc"
    for name, file in (("ENVI", "x.img"), ("gzip HDF5", "x.h5"), ("tar.gz", "x.tar.gz")):
        source.mkdir()
        if name == "ENVI":
            shutil.copy(scene, source / file)
            shutil.copy(scene.with_suffix(".hdr"), source / "x.hdr")
        elif name == "tar.gz":
            run(["tar", "-czf", source / file, "-C", work, scene.name, scene.with_suffix(".hdr").name])
        else:
            write_hdf5(scene, source / file)
        plain = run([hsc, "compress", source / file, "-o", archive], archive, 3).seconds
        night = run([hsc, "batch", source, store, "--preserve", "--quiet"], store, 3).seconds
        yield f"`batch --preserve` of 262 MB as {name}, and against `compress`", f"{night:.1f} s, {night / plain:.2f}"
        shutil.rmtree(source)


def bundle(hsc: Path, work: Path) -> Iterator[Row]:
    """gzip wrote the files, which is what most deliveries have. The larger takes 1 GB."""
    folder, tar, archive, back = work / "line", work / "line.tar", work / "a/x.hsc", work / "out/line.tar.gz"
    peaks = []
    for rows in (1280, 5120):
        copies(hsc, folder, f"640x{rows}x200", 1)
        run(["tar", "--remove-files", "-cf", tar, "-C", work, folder.name])
        pigz = run(["pigz", "-k", tar]).seconds
        run(["gzip", "-f", tar])
        source = tar.with_suffix(".tar.gz")
        packing = run([hsc, "compress", source, "-o", archive], archive)
        unpacking = run([hsc, "decompress", archive, "-o", back], back)
        run(["cmp", source, back])
        peaks.append(f"{packing.peak_mib:.0f}, {unpacking.peak_mib:.0f} MiB")
        size = source.stat().st_size
        source.unlink()
    yield (f"A tar.gz of {size / 1e9:.1f} GB, against the speed at which pigz compresses it: in, out",
           f"{pigz / packing.seconds:.2f}, {pigz / unpacking.seconds:.2f}")
    yield "Its archive, against its size", f"{archive.stat().st_size / size:.2f}"
    yield "Peak memory in and out: a quarter of it; all of it", "; ".join(peaks)


def against_zstd(hsc: Path, work: Path, scene: Path) -> Iterator[Row]:
    """The floats are the synthetic counts as radiances, with noise in every bit of the mantissa."""
    floats, archive, packed, back = work / "floats.img", work / "a/x.hsc", work / "z/x.zst", work / "out/x.img"
    counts = np.fromfile(scene, "<u2", SAMPLES // 2)
    ((counts + np.random.default_rng(1).random(counts.size, "f4")) * np.float32(1.37e-3)).tofile(floats)
    floats.with_suffix(".hdr").write_text("ENVI\nsamples=640\nlines=512\nbands=200\ndata type=4\ninterleave=bil\n")
    for name, source, bound in (("uint16", scene, 2), ("float32", floats, 0.003)):
        zstd = run(["zstd", "-q", "-1", "-T0", source, "-o", packed], packed, 5).seconds
        unzstd = run(["zstd", "-q", "-d", packed, "-o", back], back, 5).seconds
        bounded = run([hsc, "compress", source, "-o", archive, "--max-error", bound], archive, 5).seconds
        lossless = run([hsc, "compress", source, "-o", archive], archive, 5).seconds
        restoring = run([hsc, "decompress", archive, "-o", back], back, 5).seconds
        yield (f"262 MB of {name}, against `zstd -1`'s speed: lossless, with a bound, decompress",
               f"{zstd / lossless:.2f}, {zstd / bounded:.2f}, {unzstd / restoring:.2f}")
        yield "The same, against its size", f"{archive.stat().st_size / packed.stat().st_size:.2f}"
    floats.unlink()


def driver(hsc: Path, work: Path, scene: Path, plugin: Path) -> Iterator[Row]:
    archive, out = work / "driver/x.hsc", work / "out/x.img"
    run([hsc, "compress", scene, "-o", archive], archive)
    alone = run([hsc, "decompress", archive, "-o", out], out, 3)
    translate = ["env", f"GDAL_DRIVER_PATH={plugin.parent}", "gdal_translate", "-q", "-of", "ENVI"]
    from_archive, from_scene = (run([*translate, source, out], out, 3).seconds for source in (archive, scene))
    yield "`gdal_translate` through the driver, against `decompress`'s time", f"{from_archive / alone.seconds:.2f}"
    yield "The same, against `gdal_translate`'s time on the raw file", f"{from_archive / from_scene:.2f}"


def copies(hsc: Path, folder: Path, size: str, count: int) -> None:
    folder.mkdir()
    run([hsc, "synthetic", folder / "0.img", "--size", size])
    for number in range(1, count):
        for extension in ("img", "hdr"):
            shutil.copy(folder / f"0.{extension}", folder / f"{number}.{extension}")


def batches(hsc: Path, work: Path) -> Iterator[Row]:
    store, speeds = work / "out/store", []
    for name, size, count in (("small", "100x100x200", 200), ("large", "1000x2000x200", 1)):
        copies(hsc, work / name, size, count)
        speeds.append(400 / run([hsc, "batch", work / name, store, "--quiet"], store, 3).seconds)
        shutil.rmtree(work / name)
    yield "`batch` of one 800 MB scene, verified and hashed", f"{speeds[1]:.0f} M samples/s"
    yield "`batch` of 200 scenes of 4 MB, against that throughput", f"{speeds[0] / speeds[1]:.0%}"
    copies(hsc, work / "many", "4x4x4", 10_000)
    run([hsc, "batch", work / "many", store, "--quiet"], store)
    yield "An idle night over 10,000 scenes", f"{run([hsc, 'batch', work / 'many', store], rounds=3).seconds:.2f} s"


def small_files(hsc: Path, work: Path) -> Iterator[Row]:
    """Each is a table of 90 random counts, in about 690 bytes."""
    source, store, tar = work / "tables", work / "out/store", work / "z/tables.tar.zst"
    random, first_nights, idle_nights = np.random.default_rng(1), [], []
    for numbers in (range(20_000), range(20_000, 100_000)):
        for number in numbers:
            table = source / f"day {number % 20}/frame {number}.csv"
            table.parent.mkdir(parents=True, exist_ok=True)
            table.write_text("".join(f"{line},{count}\n" for line, count in enumerate(random.integers(0, 4096, 90))))
        first_nights.append(run([hsc, "batch", source, store, "--preserve", "--quiet"], store, 3))
        idle_nights.append(run([hsc, "batch", source, store, "--preserve", "--quiet"], rounds=3))
    run(["tar", "--zstd", "-cf", tar, "-C", source, "."], tar)
    size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    growth = [(many.peak_mib - few.peak_mib) * 2**20 / 80_000 for few, many in (first_nights, idle_nights)]
    yield ("`batch --preserve` of 100,000 small files, against the size of tar and zstd",
           f"{size / tar.stat().st_size:.2f}")
    yield ("Its CPU time, and that of an idle night",
           f"{first_nights[1].cpu_seconds:.1f}, {idle_nights[1].cpu_seconds:.1f} s")
    yield "Their peak memory for each file beyond 20,000", f"{growth[0]:.0f}, {growth[1]:.0f} bytes"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hsc", type=Path, required=True)
    parser.add_argument("--driver", type=Path, required=True, help="the built gdal_HSC.so")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work, scene = Path(name), Path(name) / "scene.img"
        run([args.hsc, "synthetic", scene, "--size", "640x1024x200"])
        rows = [*against_zstd(args.hsc, work, scene),
                *partial_reads(args.hsc, work), *methods(args.hsc, work, scene), *container(args.hsc, work, scene),
                *exactness(args.hsc, work, scene), *nightly(args.hsc, work, scene), *bundle(args.hsc, work),
                *driver(args.hsc, work, scene, args.driver),
                *parity(args.hsc, work, scene), *batches(args.hsc, work), *small_files(args.hsc, work)]
        print_table([f"On {os.cpu_count()} cores", "Measured"], rows)


if __name__ == "__main__":
    main()
