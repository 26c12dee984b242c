"""How much of a faint signal survives each lossy setting, as a matched filter measures it.

A signal with the spectrum `t` is added to some pixels. For a scene with the covariance `C`, the matched filter is
`w = C^-1 t / (t' C^-1 t)`. It reads the signal's amplitude, with a standard deviation of `(t' C^-1 t)^-1/2`.
"""
import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from measuring import print_table
from numpy.typing import NDArray
from osgeo import gdal, gdal_array

gdal.UseExceptions()

Floats = NDArray[np.float64]

SETTINGS = ["--max-error 0.5sigma", "--max-error 1sigma", "--max-error 2sigma", "--max-error 0.1%", "--max-error 1%",
            "--max-error 32", "--psnr 60"]
# The signal's amplitude in standard deviations of the filter, and the share of the pixels that get it.
SIGMAS = 3
SHARE = 0.03


def signals(pixels: Floats) -> list[Floats]:
    """Returns the spectra of a gas's narrow lines, of a mineral's broad band, and of a target smaller than a pixel."""
    mean = pixels.mean(axis=1)
    place = np.linspace(0, 1, len(mean))
    lines = (np.arange(len(mean)) % 3 == 0) & (abs(place - 0.9) < 0.04)
    band = np.exp(-(((place - 0.8) / 0.02) ** 2))
    return [-mean * lines, -mean * band, mean * 0.5 * np.sin(25 * place)]


def round_trip(hsc: str, cube: NDArray[Any], setting: str, folder: Path) -> tuple[Floats, dict[str, Any]]:
    """Returns the decoded pixels, and what `hsc info` says of the archive."""
    gdal_array.SaveArray(cube, str(folder / "x.img"), format="ENVI")
    for command in (f"compress x.img {setting}", "decompress x.img.hsc -o y.img"):
        subprocess.run([hsc, *command.split(), "--force"], cwd=folder, check=True, capture_output=True)
    info = json.loads(subprocess.check_output([hsc, "info", "x.img.hsc", "--json"], cwd=folder))
    return np.asarray(gdal.Open(str(folder / "y.img")).ReadAsArray(), float).reshape(len(cube), -1), info


def span(values: list[float], digits: int) -> str:
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}" if values else ""


def measure(hsc: str, cube: NDArray[Any], folder: Path, results: dict[str, dict[str, list[float]]]) -> None:
    pixels = cube.reshape(len(cube), -1).astype(float)
    inverse = np.linalg.pinv(np.cov(pixels), hermitian=True)
    random = np.random.default_rng(1)
    has_signal = random.random(pixels.shape[1]) < SHARE
    for spectrum in signals(pixels):
        strength = spectrum @ inverse @ spectrum
        added = np.outer(spectrum * SIGMAS / np.sqrt(strength), has_signal)
        # Rounding at random keeps a signal of less than a count.
        marked = pixels + (added if cube.dtype.kind == "f" else np.floor(added + random.random(added.shape)))
        if cube.dtype.kind != "f":
            marked = marked.clip(np.iinfo(cube.dtype).min, np.iinfo(cube.dtype).max)

        def amplitude(decoded: Floats, weights: Floats = inverse @ spectrum) -> float:
            readings = weights @ (decoded - pixels)
            return float(readings[has_signal].mean() - readings[~has_signal].mean())

        for setting, own in results.items():
            decoded, info = round_trip(hsc, marked.astype(cube.dtype).reshape(cube.shape), setting, folder)
            own["bits"].append(info["arrays"][0]["bits_per_sample"])
            own["survives"].append(amplitude(decoded) / amplitude(marked))
            own["warns"].append(any("weak signals" in notice for notice in info["notices"]))
            if None not in (bounds := info["arrays"][0]["max_errors"]):
                steps = np.maximum(2 * np.array(bounds)[:, None] + (cube.dtype.kind != "f"), 1e-30)
                own["rounded"].append(amplitude(np.round(marked / steps) * steps) / amplitude(marked))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hsc", required=True, type=Path)
    parser.add_argument("cubes", nargs="*", help="by default, a synthetic scene")
    arguments = parser.parse_args()
    hsc = str(arguments.hsc.resolve())
    results: dict[str, dict[str, list[float]]] = {
        setting: {"bits": [], "survives": [], "rounded": [], "warns": []} for setting in SETTINGS
    }
    with tempfile.TemporaryDirectory() as name:
        synthetic = Path(name) / "synthetic.img"
        if not arguments.cubes:
            subprocess.run([hsc, "synthetic", synthetic, "--size", "128x128x200", "--quiet"], check=True)
        for path in arguments.cubes or [synthetic]:
            measure(hsc, gdal.Open(str(path)).ReadAsArray(), Path(name), results)
    rows = [[f"`{setting}`", span(own["bits"], 1), span(own["survives"], 2), span(own["rounded"], 2),
             f"{sum(own['warns'])} of {len(own['warns'])}"] for setting, own in results.items()]
    print_table(["Setting", "Bits per sample", "Amplitude that survives", "With plain rounding", "Notices"], rows)


if __name__ == "__main__":
    main()
