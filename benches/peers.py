"""hsc beside compressed GeoTIFF and JPEG 2000: size against speed, and rate against distortion."""
import argparse
import json
import math
import os
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from measuring import print_table, run
from osgeo import gdal

gdal.UseExceptions()

GEOTIFF = "gdal_translate -q -co TILED=YES -co INTERLEAVE=BAND -co NUM_THREADS=ALL_CPUS -co BIGTIFF=IF_SAFER"
JPEG_2000 = "gdal_translate -q -of JP2OpenJPEG --config GDAL_NUM_THREADS ALL_CPUS -co YCC=NO"
OURS, THEIRS = "#0072b2", "#d55e00"
# Rate and distortion do not depend on a scene's size, so a corner of it will do.
CORNER = 256


@dataclass
class Codec:
    name: str
    command: str
    extension: str

    def compress(self, hsc: Path, source: Path, output: Path) -> list[object]:
        if self.extension == "hsc":
            return [hsc, "compress", *self.command.split(), source, "-o", output]
        return [*self.command.split(), source, *(["-o"] if self.extension == "zst" else []), output]

    def decompress(self, hsc: Path, source: Path, output: Path) -> list[object]:
        if self.extension == "hsc":
            return [hsc, "decompress", source, "-o", output]
        if self.extension == "zst":
            return ["zstd", "-dq", source, "-o", output]
        return [*"gdal_translate -q -of ENVI --config GDAL_NUM_THREADS ALL_CPUS".split(), source, output]


LOSSLESS = [
    *(Codec(f"hsc {effort}", f"--effort {effort}", "hsc") for effort in ("fast", "default", "max")),
    Codec("zstd -1, raw file", f"zstd -q -1 -T{os.cpu_count()}", "zst"),
    Codec("GeoTIFF ZSTD 1", f"{GEOTIFF} -co COMPRESS=ZSTD -co ZSTD_LEVEL=1 -co PREDICTOR=2", "tif"),
    Codec("GeoTIFF DEFLATE", f"{GEOTIFF} -co COMPRESS=DEFLATE -co PREDICTOR=2", "tif"),
    Codec("GeoTIFF LERC", f"{GEOTIFF} -co COMPRESS=LERC_ZSTD", "tif"),
    Codec("JPEG 2000", f"{JPEG_2000} -co REVERSIBLE=YES -co QUALITY=100", "jp2"),
]


def lossy_codecs(peak: float) -> dict[str, list[Codec]]:
    errors = [peak / share for share in (4000, 1000, 250, 60)]
    return {
        "hsc --psnr": [Codec("", f"--psnr {target}", "hsc") for target in (70, 60, 55, 50, 45, 40)],
        "hsc --max-error": [Codec("", f"--max-error {error}", "hsc") for error in errors],
        "GeoTIFF LERC": [Codec("", f"{GEOTIFF} -co COMPRESS=LERC_ZSTD -co MAX_Z_ERROR={e}", "tif") for e in errors],
        "JPEG 2000": [Codec("", f"{JPEG_2000} -co QUALITY={share}", "jp2") for share in (30, 15, 8, 4, 2)],
    }


def samples_of(path: Path) -> int:
    dataset = gdal.Open(str(path))
    return int(dataset.RasterXSize * dataset.RasterYSize * dataset.RasterCount)


def can_take(codec: Codec, path: Path) -> bool:
    dataset = gdal.Open(str(path))
    return codec.extension != "jp2" or dataset.GetRasterBand(1).DataType < gdal.GDT_UInt32


def size_against_speed(hsc: Path, cubes: list[Path], scratch: Path, plot: Path) -> None:
    figure, rows = Figure(figsize=(7.5, 4), layout="constrained"), []
    axes, samples = figure.subplots(), sum(map(samples_of, cubes))
    for codec in (codec for codec in LOSSLESS if all(can_take(codec, cube) for cube in cubes)):
        packed, back = scratch / f"packed/x.{codec.extension}", scratch / "back/x.img"
        rounds, bits, writing, reading = 1 if codec.extension == "jp2" else 5, [], 0.0, 0.0
        for cube in cubes:
            writing += run(codec.compress(hsc, cube, packed), packed, rounds).seconds
            reading += run(codec.decompress(hsc, packed, back), back, min(rounds, 3)).seconds
            bits.append(8 * packed.stat().st_size / samples_of(cube))
        point = (samples / writing / 1e6, statistics.geometric_mean(bits))
        rows.append([codec.name, f"{point[1]:.2f}", f"{point[0]:.0f}", f"{samples / reading / 1e6:.0f}"])
        colour = OURS if codec.extension == "hsc" else THEIRS
        axes.plot(*point, "o", color=colour)
        axes.annotate(codec.name, point, (0, -13 if len(rows) % 2 else 7), textcoords="offset points", ha="center",
                      color=colour, fontsize=9)
    print_table(["Lossless", "Bits per sample", "Compress, M samples/s", "Decompress, M samples/s"], rows)
    axes.set(xlabel="Compression speed, whole process (M samples/s)", ylabel="Bits per sample",
             title=f"Lossless, on {os.cpu_count()} CPU cores: lower and further right is better")
    axes.margins(0.12)
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    figure.savefig(plot, dpi=110)


def rate_against_distortion(hsc: Path, cubes: list[Path], scratch: Path, plot: Path) -> None:
    curves: dict[str, list[list[tuple[float, float]]]] = {}
    for cube in cubes:
        dataset, corner = gdal.Open(str(cube)), scratch / "corner.img"
        window = [0, 0, min(CORNER, dataset.RasterXSize), min(CORNER, dataset.RasterYSize)]
        gdal.Translate(str(corner), dataset, format="ENVI", srcWin=window).FlushCache()
        samples = gdal.Open(str(corner)).ReadAsArray().astype("f8")
        valid = samples[(samples != dataset.GetRasterBand(1).GetNoDataValue()) & (abs(samples) < float("inf"))]
        for name, codecs in lossy_codecs(float(valid.max() - valid.min())).items():
            if not can_take(codecs[0], corner):
                continue
            curves.setdefault(name, []).append([])
            for codec in codecs:
                packed = scratch / f"packed/x.{codec.extension}"
                run(codec.compress(hsc, corner, packed), packed)
                report = subprocess.run([hsc, "compare", corner, packed, "--json"], capture_output=True, check=True)
                psnr = json.loads(report.stdout)["psnr"] or float("nan")
                curves[name][-1].append((8 * packed.stat().st_size / samples.size, psnr))
    figure, rows = Figure(figsize=(7.5, 4), layout="constrained"), []
    axes = figure.subplots()
    for name, each in curves.items():
        # An exact result has no PSNR to plot.
        inexact = ([point for point in same if not math.isnan(point[1])] for same in zip(*each))
        points = [(statistics.geometric_mean(rate for rate, _ in same), statistics.fmean(psnr for _, psnr in same))
                  for same in inexact if same]
        axes.plot(*zip(*points), "o--" if "error" in name or "LERC" in name else "o-", label=name,
                  color=OURS if name.startswith("hsc") else THEIRS)
        rows.append([name, ", ".join(f"{rate:.3f} at {psnr:.1f}" for rate, psnr in points)])
    print_table(["Lossy", "Bits per sample at a PSNR in dB"], rows)
    axes.set(xscale="log", xlabel="Bits per sample", ylabel="PSNR (dB)", title="Higher and further left is better")
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(plot, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of cubes; without it, a synthetic scene")
    parser.add_argument("--hsc", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, help="a folder for the plots")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if args.folder:
            files = (path for path in sorted(args.folder.iterdir()) if path.suffix.lower() not in (".hdr", ".hsc"))
            cubes = [path for path in files if gdal.IdentifyDriver(str(path)) and samples_of(path)]
        else:
            cubes = [scratch / "synthetic.img"]
            run([args.hsc, "synthetic", cubes[0], "--size", "640x1024x200"])
        if not cubes:
            raise SystemExit(f"{args.folder} has no rasters")
        print(f"{len(cubes)} cubes. Scenes of less than 100 MB time mostly the programs' start.")
        size_against_speed(args.hsc, cubes, scratch, args.out / "size-speed.png")
        rate_against_distortion(args.hsc, cubes, scratch, args.out / "rate-distortion.png")
    print(f"\nThe plots are in {args.out}.")


if __name__ == "__main__":
    main()
