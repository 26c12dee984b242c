"""A lossy setting follows the ordinary samples, and leaves flags and whatever is not spectra alone."""
import os
from pathlib import Path

import netCDF4
import numpy as np
from helpers import create, hsc, read, run, textured

CUBE = textured(24, 90, 80).astype("f4")
SETTINGS = [("--max-error", 25), ("--max-error", "2sigma"), ("--psnr", 40), ("--max-error", 25, "--method", "dct")]


def round_trip(samples, *options):
    create("x.tif", samples).FlushCache()
    notices = hsc("compress", "x.tif", "-o", "a.hsc", *options)["notices"]
    hsc("decompress", "a.hsc", "-o", "y.tif")
    return read("y.tif"), " ".join(notices)


def psnr(source, decoded):
    scale = np.abs(source).max()
    source, decoded = source.astype("f8") / scale, decoded.astype("f8") / scale
    return 10 * np.log10(np.ptp(source) ** 2 / np.mean((source - decoded) ** 2))


def test_wild_samples_change_no_estimate():
    usual = np.abs(round_trip(CUBE, "--max-error", "0.5sigma")[0] - CUBE).max()
    for value, where in ((-9999, np.s_[3::7, 5::40, 11::30]), (1e20, np.s_[:, :, :9]), (65535, np.s_[4, 4, 4])):
        wild = np.zeros(CUBE.shape, bool)
        wild[where] = True
        source = np.where(wild, np.float32(value), CUBE)
        decoded, notices = round_trip(source, "--max-error", "0.5sigma")
        assert np.abs(decoded - source).max() < 1.3 * usual and "stay exact" in notices, value
        decoded = round_trip(source, "--psnr", 50)[0]
        assert (decoded[wild] == source[wild]).all() and 49.9 < psnr(source[~wild], decoded[~wild]) < 51, value


def test_the_psnr_holds_at_both_ends_of_the_doubles():
    for scale in (1e-300, 1e304):
        source = CUBE.astype("f8") * scale
        assert 50 <= psnr(source, round_trip(source, "--psnr", 50)[0]) < 51, scale


def test_the_saturation_level_and_empty_pixels_stay_apart():
    source = np.clip(CUBE - 900, 0, 1023).astype("u2")
    source[:, 20:30, 40:70] = 0
    for options in SETTINGS:
        decoded, notices = round_trip(source, *options)
        assert ((decoded == 1023) == (source == 1023)).all(), options
        assert (decoded.any(0) == source.any(0)).all(), options
        assert "saturation level 1023" in notices and "zero in every channel" in notices


def test_a_named_fill_within_the_range():
    source = CUBE.astype("i2")
    source[:, 10:14] = 1200
    for options in SETTINGS:
        assert ((round_trip(source, "--nodata", 1200, *options)[0] == 1200) == (source == 1200)).all(), options


def test_netcdfs_default_fill_and_valid_range():
    with netCDF4.Dataset("x.nc", "w") as out:
        for name, size in zip(("wavelength", "y", "x"), CUBE.shape):
            out.createDimension(name, size)
        cube = out.createVariable("radiance", "f4", ("wavelength", "y", "x"))
        cube.valid_min, cube.valid_max = np.float32(700), np.float32(1900)
        cube[:, :80] = CUBE[:, :80]
    for options in SETTINGS:
        hsc("compress", "x.nc", "-o", "a.hsc", *options)
        hsc("decompress", "a.hsc", "-o", "y.nc")
        with netCDF4.Dataset("x.nc") as first, netCDF4.Dataset("y.nc") as second:
            before, after = first["radiance"][:], second["radiance"][:]
        assert (before.mask == after.mask).all() and (before.data[:, 80:] == after.data[:, 80:]).all(), options
        assert (before != after).any()


def test_a_bound_wider_than_the_scene():
    source = CUBE / 5000
    decoded, notices = round_trip(source, "--max-error", 2)
    assert (decoded == source).all() and "sigma" in notices


def test_a_batch_spares_what_is_not_spectra():
    os.mkdir("in")
    for name in ("f01_rdn", "f01_glt", "f01_obs_ort", "cloud-mask", "panel", "extra"):
        dataset = create(f"in/{name}.tif", CUBE[:3])
        for number, band in enumerate(("Longitude (WGS-84)", "To-sun zenith", "Band 3") * (name == "extra"), 1):
            dataset.GetRasterBand(number).SetDescription(band)
        dataset.FlushCache()
    del dataset
    run("batch", "in", "store", "--max-error", 9, "--lossless", "pan*")
    exact = {}
    for archive in Path("store").glob("*.hsc"):
        hsc("decompress", archive, "-o", "y.tif")
        exact[archive.name.split(".")[0]] = (read("y.tif") == CUBE[:3]).all((1, 2)).tolist()
    assert exact.pop("f01_rdn") == [False] * 3 and exact.pop("extra") == [True, True, False]
    assert list(exact.values()) == [[True] * 3] * 4
