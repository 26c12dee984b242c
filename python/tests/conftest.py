"""Scenes for the tests. `HSC` names the program, and `GDAL_PYTHON` a Python that can write netCDF and HDF5."""

import os
import subprocess

import numpy as np
import pytest
import rasterio

import hsc


def make_cube(channels, rows, columns, dtype="u2"):
    random = np.random.default_rng(1)
    down, across = np.indices((rows, columns))
    image = 40 + 30 * np.sin(down / 9) * np.cos(across / 14)
    spectrum = 1 + np.arange(channels)[:, None, None] / channels
    return (image * spectrum + random.uniform(0, 6, (channels, rows, columns))).astype(dtype)


@pytest.fixture(scope="session")
def cube():
    """Three tiles by three."""
    return make_cube(48, 300, 330)


@pytest.fixture(scope="session")
def data(cube):
    return hsc.compress(cube)


def program(*arguments):
    subprocess.run([os.environ["HSC"], *map(str, arguments), "--quiet"], check=True)


def archived_geotiff(path, cube, scales=None, mask=None):
    """Returns the archive. The GeoTIFF stays beside it."""
    transform = rasterio.Affine(30, 0, 400_000, 0, -30, 4_100_000)
    profile = {"count": len(cube), "height": cube.shape[1], "width": cube.shape[2], "dtype": cube.dtype}
    with rasterio.open(path, "w", crs="EPSG:32611", transform=transform, nodata=41, **profile) as tiff:
        tiff.write(cube)
        tiff.scales = scales or [1e-4] * len(cube)
        for band in tiff.indexes:
            tiff.update_tags(band, wavelength=390 + 10 * band, wavelength_units="Nanometers")
        if mask is not None:
            tiff.write_mask(mask)
    program("compress", path)
    return path.with_name(path.name + ".hsc")
