"""Bands in separate files or variables as one cube."""
import os
from contextlib import chdir
from pathlib import Path

import netCDF4
import pytest
from bundles import PACKERS, band_files, bundled
from helpers import CUBE, TRANSFORM, converted, create, files_in, hsc, read, restored, round_trip, size_as_plain, within
from osgeo import gdal


def in_source(*arguments):
    Path("source").mkdir(exist_ok=True)
    with chdir("source"):
        return [f"source/{name}" for name in band_files(*arguments)]


@pytest.mark.parametrize("options", [(), ("COMPRESS=DEFLATE", "PREDICTOR=2")])
def test_named_files_become_one_cube_and_come_back(options):
    names = in_source(CUBE, "b{}.tif", options)
    report = hsc("compress", "--stack", *sorted(names), "-o", "a.hsc")
    assert report["byte_exact"] and report["archive_bytes"] < 1.1 * size_as_plain(CUBE)
    hsc("verify", "a.hsc", "--against", names[0])
    assert (converted() == CUBE).all() and gdal.Open("converted.tif").GetGeoTransform() == TRANSFORM
    assert (converted("--subdataset", "b11.tif") == CUBE[10]).all()
    assert restored("a.hsc", "b1.tif", "named") == files_in("source")
    Path("back").mkdir()
    os.rename("a.hsc", "back/b1.tif.hsc")
    hsc("decompress", "back/b1.tif.hsc")
    os.remove("back/b1.tif.hsc")
    assert files_in("back") == files_in("source")


def test_a_file_of_another_grid_is_refused():
    names = in_source(CUBE[:5], "b{}.tif")
    create("source/b6.tif", CUBE[:1, :40])
    assert "b6.tif" in hsc("compress", "--stack", *names, "source/b6.tif", "-o", "a.hsc", status=1)["error"]


@pytest.mark.parametrize("options", [(), ("COMPRESS=DEFLATE",)])
def test_a_bound_holds_in_every_file_of_a_stack(options):
    names = in_source(CUBE, "b{}.tif", options)
    hsc("batch", "source", "store", "--stack", "--max-error", 3)
    hsc("verify", "store", "--against", "source")
    hsc("decompress", "store", "-o", "back")
    assert within(3, CUBE, [read(name.replace("source", "back"))[0] for name in names])


def test_the_nightly_job_follows_a_stack_that_changes():
    def night(archives):
        hsc("batch", "source", "store", "--keep", "file", "--stack")
        hsc("verify", "store", "--against", "source", "--exact", "--snapshot", "latest")
        hsc("decompress", "store", "--snapshot", "latest", "-o", back := f"back{len(os.listdir())}")
        assert files_in(back) == files_in("source")
        assert archives is None or len(list(Path("store").glob("*.hsc"))) == archives

    names = in_source(CUBE[:12])
    create("source/EO1H_B099_L1T.TIF", CUBE[:1, :40])
    night(2)
    assert hsc("batch", "source", "store", "--keep", "file", "--stack")["compressed"] == 0
    in_source(CUBE)
    night(2)
    assert hsc("info", "store/EO1H_B001_L1T.TIF.hsc")["arrays"][0]["channels"] == len(CUBE)
    create(names[5], CUBE[:1])
    night(None)
    os.remove(names[0])
    night(None)
    for name in names[2:]:
        os.remove(name)
    night(None)


def test_shards_agree_on_a_stack():
    in_source(CUBE)
    for shard in range(3):
        hsc("batch", "source", "store", "--keep", "file", "--stack", "--shard", f"{shard}/3")
    hsc("verify", "store", "--against", "source", "--exact", "--snapshot", "latest")
    assert len(list(Path("store").glob("*.hsc"))) == 1


def write_variables(path, bands, **storage):
    with netCDF4.Dataset(path, "w") as out:
        out.createDimension("y", CUBE.shape[1])
        out.createDimension("x", CUBE.shape[2])
        for name, band in bands.items():
            out.createVariable(name, band.dtype, ("y", "x"), **storage)[:] = band
            out[name].long_name = f"the band {name}"


BANDS = {f"rhot_{400 + 10 * number}": band for number, band in enumerate(CUBE)}


def variables_of(path):
    with netCDF4.Dataset(path) as file:
        assert all(file[name].long_name == f"the band {name}" for name in file.variables)
        return {name: variable[:].data for name, variable in file.variables.items()}


@pytest.mark.parametrize("storage", [{}, {"zlib": True, "chunksizes": (32, 32)}])
def test_variables_for_each_wavelength_are_one_cube(storage):
    write_variables("x.nc", {"lat": CUBE[0] + 7} | BANDS | {"flags_500": CUBE[1]}, **storage)
    report, back = round_trip("x.nc")
    assert report["byte_exact"] and Path(back).read_bytes() == Path("x.nc").read_bytes()
    assert (converted() == CUBE).all()
    assert gdal.Open("converted.tif").GetRasterBand(3).GetMetadataItem("wavelength") == "420"
    assert (converted("--subdataset", "rhot_420") == CUBE[2]).all()
    assert hsc("compare", "x.nc", "a.hsc", "--subdataset", "rhot_420")["identical"]
    hsc("preview", "a.hsc", "--subdataset", "rhot_420")
    hsc("decompress", "a.hsc", "-o", "part.nc", "--channels", "5,2", "--window", "1,2,30,20")
    part = variables_of("part.nc")
    assert sorted(part) == ["rhot_410", "rhot_440"] and (part["rhot_440"] == CUBE[4, 2:22, 1:31]).all()

    unasked, _ = round_trip("x.nc", "--max-error", 4)
    assert unasked["byte_exact"] and "--stack" in str(unasked["notices"])
    for keep in ("auto", "samples"):
        _, back = round_trip("x.nc", "--max-error", 4, "--stack", "--keep", keep)
        after = variables_of(back)
        assert within(4, CUBE, [after[name] for name in BANDS]) and (after["rhot_420"] != CUBE[2]).any()
        assert (after["lat"] == CUBE[0] + 7).all() and (after["flags_500"] == CUBE[1]).all()


def test_a_few_levels_get_no_bound():
    levels = {f"height_{level}": band for level, band in zip((500, 700, 850), CUBE)}
    write_variables("x.nc", levels)
    assert round_trip("x.nc", "--max-error", 4, "--stack")[0]["byte_exact"]


def test_a_bundle_of_a_netcdf_file_for_each_band_is_one_cube():
    def write(cube):
        for number, band in enumerate(cube, 1):
            write_variables(f"Oa{number:02}_radiance.nc", {f"Oa{number:02}_radiance": band}, zlib=True)

    assert round_trip(bundled(PACKERS["Info-ZIP"], write, CUBE))[0]["byte_exact"]
    assert (converted() == CUBE).all()
    assert (converted("--subdataset", "Oa03_radiance") == CUBE[2]).all()
