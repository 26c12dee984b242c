"""Files shaped like EMIT's, NEON's and PRISMA's, made and read back with their own libraries."""
import h5py
import netCDF4
import numpy as np
import pytest
from helpers import crs, cube, hsc, read
from osgeo import gdal


def contents(group):
    """Everything in a netCDF group, in a form that compares."""
    def attributes(owner):
        return {name: repr(owner.getncattr(name)) for name in owner.ncattrs()}
    group.set_auto_maskandscale(False)
    return {
        "attributes": attributes(group),
        "dimensions": {name: len(dimension) for name, dimension in group.dimensions.items()},
        **{name: (variable.dimensions, str(variable.dtype), attributes(variable), repr(np.array(variable[:]).tolist()))
           for name, variable in group.variables.items()},
        **{name: contents(child) for name, child in group.groups.items()},
    }


SPECTRA = cube(60, 300, 20, "f4") / 300
SPECTRA[:, :4, :5] = -9999


@pytest.fixture
def emit():
    """Writes emit.nc, and returns its contents."""
    wavelengths = np.linspace(400, 2465, 60, dtype="f4")
    with netCDF4.Dataset("emit.nc", "w") as root:
        root.setncatts({"title": "café <1>", "orbit": np.int32(7), "corners": [1.5, 2.5], "empty": ""})
        for name, size in (("downtrack", 300), ("crosstrack", 20), ("bands", 60), ("unused", 3), ("time", 2)):
            root.createDimension(name, size)
        axes = ("downtrack", "crosstrack", "bands")
        reflectance = root.createVariable("reflectance", "f4", axes, fill_value=-9999, zlib=True,
                                          chunksizes=(300, 7, 16))
        reflectance[:] = SPECTRA.transpose(1, 2, 0)
        reflectance.units = "unitless"
        root.createVariable("band_mask", "u1", axes)[:] = (SPECTRA * 300).clip(0).transpose(1, 2, 0)
        weather = root.createVariable("weather", "i2", ("time", "unused", "downtrack", "crosstrack"))
        weather[:] = cube(6, 300, 20).reshape(2, 3, 300, 20)
        root.createVariable("scalar", "f8")[...] = 2.5
        root.createGroup("location").createVariable("lat", "f8", axes[:2])[:] = 40 + cube(1, 300, 20, "f8")[0] / 1e3
        parameters = root.createGroup("sensor_band_parameters")
        parameters.createVariable("wavelengths", "f4", ("bands",))[:] = wavelengths
        parameters.createVariable("good_wavelengths", "u1", ("bands",))[:] = np.arange(60) != 5
        parameters.createVariable("labels", str, ("unused",))[:] = np.array(["a", "", "ü"], object)
    with netCDF4.Dataset("emit.nc") as root:
        return contents(root)


def test_netcdf_comes_back_from_its_samples(emit):
    [notice] = hsc("compress", "emit.nc", "--keep", "samples")["notices"]
    assert "new file" in notice
    assert not hsc("decompress", "emit.nc.hsc", "-o", "back.nc")["notices"]
    after = contents(netCDF4.Dataset("back.nc"))
    assert emit == after, [(key, str(emit.get(key))[:300], str(after.get(key))[:300])
                             for key in emit | after if emit.get(key) != after.get(key)]


@pytest.mark.parametrize("setting", [("--max-error", 0.01), ("--psnr", 40)])
def test_only_the_cube_is_lossy(emit, setting):
    hsc("compress", "emit.nc", "-o", "lossy.hsc", "--keep", "samples", *setting)
    hsc("decompress", "lossy.hsc", "-o", "lossy.nc")
    with netCDF4.Dataset("lossy.nc") as root:
        assert [key for key, value in contents(root).items() if value != emit[key]] == ["reflectance"]
        assert ((root["reflectance"][:] == -9999) == (SPECTRA == -9999).transpose(1, 2, 0)).all()
    hsc("verify", "lossy.hsc", "--against", "emit.nc")
    assert 0 < hsc("compare", "emit.nc", "lossy.hsc")["rmse"] < 0.01


def test_one_array_comes_out_the_right_way_round_and_costs_what_it_does_in_envi(emit):
    hsc("compress", "emit.nc", "--keep", "samples")
    hsc("decompress", "emit.nc.hsc", "--subdataset", "reflectance", "-o", "cube.img")
    assert (read("cube.img") == SPECTRA).all()
    hsc("compress", "cube.img")
    as_envi, in_netcdf = (hsc("info", name)["arrays"][0] for name in ("cube.img.hsc", "emit.nc.hsc"))
    assert all(as_envi[key] == in_netcdf[key] for key in ("bytes", "wavelengths_nm", "bad_channels", "nodata"))
    assert in_netcdf["bad_channels"] == [6] and in_netcdf["wavelengths_nm"][1] == 435
    hsc("compress", "emit.nc", "--subdataset", "reflectance", "--channels", "400-500nm", "-o", "blue.nc.hsc")
    assert (read(hsc("decompress", "blue.nc.hsc")["output"]) == SPECTRA[:3]).all()
    hsc("verify", "blue.nc.hsc", "--against", "emit.nc")
    assert "/location/lat" in hsc("compress", "emit.nc", "--subdataset", "flectance", status=1)["error"]
    assert "--subdataset" in hsc("compress", "emit.nc", "--channels", "1-3", status=1)["error"]


def test_the_check_against_a_source_covers_small_variables(emit):
    hsc("compress", "emit.nc", "-o", "lossy.hsc", "--keep", "samples", "--psnr", 40)
    with netCDF4.Dataset("emit.nc", "a") as root:
        root["scalar"][...] = 3.5
    assert "/scalar" in hsc("verify", "lossy.hsc", "--against", "emit.nc", status=1)["archives"][0]["error"]


def test_neon():
    counts = cube(30, 30, 25, "i2")
    counts[:, 3:9, 3:9] = 50
    with h5py.File("neon.h5", "w") as root:
        site = root.create_group("SITE/Reflectance")
        data = site.create_dataset("Reflectance_Data", data=counts.transpose(1, 2, 0), chunks=(8, 8, 8),
                                   compression="gzip")
        data.attrs.update({"Data_Ignore_Value": 50.0, "Scale_Factor": 10000.0, "Per/Cent": "odd name"})
        data.attrs.update({"_FillValue": 50.0, "matrix": np.arange(6.0).reshape(2, 3)})
        site["Metadata/Spectral_Data/Wavelength"] = np.linspace(400, 980, 30)
        site["Metadata/Coordinate_System/EPSG Code"] = "32611"
        site["Metadata/Coordinate_System/Map_Info"] = (
            "UTM, 1.000, 1.000, 257000.0, 4112000.0, 1.0, 1.0, 11, North, WGS-84")
        site["table"] = np.zeros(2, [("a", "i4"), ("b", "f4")])
    notices = " ".join(hsc("compress", "neon.h5", "--max-error", 6, "--keep", "samples")["notices"])
    assert "/table" in notices
    hsc("decompress", "neon.h5.hsc", "-o", "neon.tif")
    neon, back = gdal.Open("neon.tif"), read("neon.tif")
    assert 0 < abs(back - counts).max() <= 6 and ((back == 50) == (counts == 50)).all()
    assert (neon.GetRasterBand(1).GetScale(), neon.GetRasterBand(1).GetNoDataValue()) == (0.0001, 50)
    assert neon.GetGeoTransform() == (257000, 1, 0, 4112000, 0, -1) and neon.GetSpatialRef().IsSame(crs(32611))
    assert "Per_Cent" in hsc("decompress", "neon.h5.hsc", "-o", "neon.nc")["notices"][0]
    data = h5py.File("neon.nc")["SITE/Reflectance/Reflectance_Data"]
    assert (data[:] == back.transpose(1, 2, 0)).all() and data.attrs["_FillValue"] == 50
    assert list(data.attrs["matrix"]) == [0, 1, 2, 3, 4, 5]


def lossy_channels(*options):
    hsc("compress", "prisma.he5", "--max-error", 2, *options)
    return sorted(array["channels"] for array in hsc("info", "prisma.he5.hsc")["arrays"] if not array["lossless"])


def test_prisma():
    with h5py.File("prisma.he5", "w") as root:
        root.attrs.update({"List_Cw_Vnir": np.linspace(980, 400, 12), "List_Cw_Swir": np.linspace(2500, 950, 17)})
        for name, channels in (("VNIR_Cube", 12), ("SWIR_Cube", 17), ("VNIR_PIXEL_SAT_ERR_MATRIX", 12), ("other", 9)):
            root[f"HDFEOS/SWATHS/Data Fields/{name}"] = cube(channels, 20, 22).transpose(1, 0, 2)
    assert lossy_channels() == [12, 17] and lossy_channels("--spectral-axis", 2) == [9, 12, 17]
    hsc("decompress", "prisma.he5.hsc", "--subdataset", "SWIR_Cube", "-o", "swir.tif")
    assert abs(read("swir.tif").astype(int) - cube(17, 20, 22)).max() == 2
    assert "--subdataset" in hsc("decompress", "prisma.he5.hsc", "-o", "which.tif", status=1)["error"]
