"""A container's map is right, or absent."""
import h5py
import netCDF4
import numpy as np
import pytest
from helpers import CUBE, converted, create, hsc, within
from osgeo import gdal, osr

LAMBERT = dict(grid_mapping_name="lambert_conformal_conic", standard_parallel=[33.0, 45.0], earth_radius=6371200.0,
               longitude_of_central_meridian=-97.0, latitude_of_projection_origin=40.0)
EAST, NORTH = 1000 + 5.0 * np.arange(61), 1400 - 5.0 * np.arange(70)


def write_grid(group, order=("band", "v", "u"), unit="km", metres=1000, origin=0, shift=0, is_packed=False):
    """A cube whose pixel centres are at EAST and NORTH, in kilometres from the projection's own origin."""
    group.createDimension("band", len(CUBE))
    for name, axis, values in (("v", "Y", NORTH), ("u", "X", EAST + origin + shift)):
        group.createDimension(name, len(values))
        variable = group.createVariable(name, "i2" if is_packed else "f8", (name,))
        packing = dict(scale_factor=2.5, add_offset=500.0) if is_packed else {}
        variable.setncatts(dict(units=unit, axis=axis) | packing)
        variable[:] = values * 1000 / metres
    group.createVariable("crs", "i4").setncatts(LAMBERT | dict(false_easting=origin * 1000 / metres))
    radiance = group.createVariable("radiance", "i2", order)
    radiance[:] = CUBE.transpose([("band", "v", "u").index(name) for name in order])
    radiance.grid_mapping = "crs"


def degrees(reference, *point):
    geographic = reference.CloneGeogCS()
    geographic.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return osr.CoordinateTransformation(reference, geographic).TransformPoint(*point)[:2]


def exported(name="x.nc", *options):
    hsc("compress", name, "-o", "a.hsc")
    converted(*options)
    return gdal.Open("converted.tif")


def assert_last_pixel_is_in_place(dataset):
    centre = gdal.ApplyGeoTransform(dataset.GetGeoTransform(), dataset.RasterXSize - 0.5, dataset.RasterYSize - 0.5)
    reference = osr.SpatialReference()
    reference.ImportFromProj4("+proj=lcc +lat_1=33 +lat_2=45 +lat_0=40 +lon_0=-97 +R=6371200")
    assert np.allclose(degrees(dataset.GetSpatialRef(), *centre), degrees(reference, EAST[-1] * 1e3, NORTH[-1] * 1e3))


@pytest.mark.parametrize("how", [
    {}, dict(unit="m", metres=1), dict(unit="ft", metres=0.3048), dict(origin=700), dict(is_packed=True),
    dict(order=("v", "u", "band")), dict(order=("u", "band", "v"))], ids=str)
def test_units_packing_and_axes_follow_cf(how):
    with netCDF4.Dataset("x.nc", "w") as out:
        write_grid(out, **how)
    assert_last_pixel_is_in_place(exported())


@pytest.mark.parametrize("name", "ab")
def test_each_group_has_its_own_coordinates(name):
    with netCDF4.Dataset("x.nc", "w") as out:
        for own in "ab":
            write_grid(out.createGroup(own), shift=300 * (own != name))
    assert_last_pixel_is_in_place(exported("x.nc", "--subdataset", f"{name}/radiance"))


def test_a_unit_that_is_no_length_gives_no_map():
    with netCDF4.Dataset("x.nc", "w") as out:
        write_grid(out, unit="pixels")
    assert exported().GetGeoTransform(can_return_null=True) is None


@pytest.mark.parametrize("dates, has_map", [(1, True), (3, False)])
def test_dates_stacked_as_rows_get_no_map(dates, has_map):
    with netCDF4.Dataset("x.nc", "w") as out:
        for name, size in dict(time=dates, band=24, lat=70, lon=61).items():
            out.createDimension(name, size)
            out.createVariable(name, "f8", (name,))[:] = np.arange(size) / 10
        out.createVariable("radiance", "i2", ("time", "band", "lat", "lon"))[:] = [CUBE] * dates
    assert (exported().GetGeoTransform(can_return_null=True) is not None) == has_map


@pytest.mark.parametrize("size", [(24, 20), (9, 11), (40, 24)])
def test_a_small_picture_keeps_its_three_bands(size):
    picture = np.random.default_rng(1).integers(0, 256, (*size, 3)).astype("u1")
    with h5py.File("x.h5", "w") as out:
        out["radiance"], out["overview"], out["wavelength"] = CUBE, picture, np.linspace(400, 900, 24)
    hsc("compress", "x.h5", "-o", "a.hsc", "--max-error", 2)
    assert within(0, picture.transpose(2, 0, 1), converted("--subdataset", "overview"))


def test_a_map_that_envi_cannot_hold_is_named_and_left_out():
    create("x.tif", CUBE).SetGeoTransform((100, 30, 9, 5000, 2, -10))
    hsc("compress", "x.tif", "-o", "a.hsc")
    assert "geotransform" in str(hsc("decompress", "a.hsc", "-o", "y.img")["notices"])
    assert "map info" not in open("y.hdr").read()
