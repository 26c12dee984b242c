"""Layouts rebuilt from the products' specifications are understood, and their parts stay true."""
import json
import os
from pathlib import Path
from unittest import mock

import h5py
import layouts
import netCDF4
import numpy as np
from helpers import TRANSFORM, create, crs, hsc, read, textured
from osgeo import gdal

CUBE = textured(12, 20, 30)
WAVELENGTHS = [400.0 + 50 * channel for channel in range(12)]
FWHM = [5.0 + channel for channel in range(12)]


def understood(source, *options):
    """What `info` says of the cube, and the cube as a GeoTIFF."""
    hsc("compress", source, "-o", "a.hsc")
    hsc("decompress", "a.hsc", "-o", "cube.tif", "--window", "0,0,30,20", *options)
    facts = next(array for array in hsc("info", "a.hsc")["arrays"] if array.get("wavelengths_nm"))
    assert np.allclose(facts["wavelengths_nm"], WAVELENGTHS) and (read("cube.tif") == CUBE).all()
    return facts, gdal.Open("cube.tif")


def test_tanager():
    with h5py.File("x.h5", "w") as out:
        cube = out.create_dataset("HDFEOS/GRIDS/HYP/Data Fields/toa_radiance", data=CUBE)
        cube.attrs.update(wavelengths=WAVELENGTHS, wavelengths_units="nm", fwhm=FWHM, fwhm_units="nm")
        out["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            'GROUP=GRID_1\n GridName="HYP"\n XDim=30\n YDim=20\n UpperLeftPointMtrs=(500000.0,4000000.0)\n'
            " LowerRightMtrs=(500900.0,3999400.0)\n Projection=HE5_GCTP_UTM\n ZoneCode=-11\nEND_GROUP=GRID_1\n")
    facts, cube = understood("x.h5", "--subdataset", "toa_radiance")
    assert facts["fwhm_nm"] == FWHM and cube.GetGeoTransform() == TRANSFORM
    assert cube.GetSpatialRef().GetAuthorityCode(None) == "32711"
    assert cube.GetRasterBand(2).GetMetadata("IMAGERY") == {"CENTRAL_WAVELENGTH_UM": "0.45", "FWHM_UM": "0.006"}


def test_prisma():
    with h5py.File("x.he5", "w") as out:
        out["HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_Cube"] = CUBE.transpose(1, 0, 2).astype("u2")
        out.attrs.update(
            List_Cw_Vnir=WAVELENGTHS, List_Fwhm_Vnir=FWHM, List_Cw_Vnir_Flags=[0] + [1] * 11, Epsg_Code=32611,
            L2ScaleVnirMin=0.5, L2ScaleVnirMax=1.5, Product_ULcorner_easting=500015, Product_ULcorner_northing=3999985,
            Product_LRcorner_easting=500885, Product_LRcorner_northing=3999415)
    facts, cube = understood("x.he5", "--subdataset", "VNIR_Cube")
    band = cube.GetRasterBand(1)
    assert facts["bad_channels"] == [1] and cube.GetGeoTransform() == TRANSFORM
    assert np.isclose(band.GetScale(), 1 / 65535) and band.GetOffset() == 0.5


def test_pace():
    with netCDF4.Dataset("x.nc", "w") as out:
        for name, size in zip(("red_bands", "scans", "pixels"), CUBE.shape):
            out.createDimension(name, size)
        lists = out.createGroup("sensor_band_parameters")
        lists.createVariable("red_wavelength", "f4", ("red_bands",))[:] = WAVELENGTHS
        lists.createVariable("red_bandpass", "f4", ("red_bands",))[:] = FWHM
        cube = out.createGroup("observation_data").createVariable(
            "rhot_red", "i2", ("red_bands", "scans", "pixels"), fill_value=-32767)
        cube[:] = CUBE
        cube.scale_factor = 0.25
    facts, cube = understood("x.nc", "--subdataset", "rhot_red")
    band = cube.GetRasterBand(1)
    assert facts["fwhm_nm"] == FWHM and (band.GetScale(), band.GetNoDataValue()) == (0.25, -32767)


def test_enmap():
    create("P-SPECTRAL_IMAGE.TIF", CUBE).FlushCache()
    bands = "".join(f"<bandID><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><FWHMOfBand>{width}</FWHMOfBand>"
                    "<GainOfBand>0.0001</GainOfBand></bandID>" for centre, width in zip(WAVELENGTHS, FWHM))
    Path("P-METADATA.XML").write_text(f"<level_X><backgroundValue>-32768</backgroundValue>{bands}</level_X>")
    facts, cube = understood("P-SPECTRAL_IMAGE.TIF")
    band = cube.GetRasterBand(3)
    assert facts["fwhm_nm"] == FWHM and (band.GetScale(), band.GetNoDataValue()) == (0.0001, -32768)


def test_a_scanners_esri_header():
    layouts.by_gdal("x.bil", "EHdr")(CUBE)
    with open("x.hdr", "a") as header:
        header.write("WAVELENGTHS\n" + "\n".join(map(str, WAVELENGTHS)) + "\nWAVELENGTHS_END\n")
    understood("x.bil")


def test_the_envi_domain_follows_the_channels():
    dataset = create("x.tif", CUBE)
    dataset.SetMetadata({"wavelength": str(WAVELENGTHS).replace("[", "{").replace("]", "}"), "bands": "12",
                         "solar_irradiance": "{" + ",".join("abcdefghijkl") + "}"}, "ENVI")
    del dataset
    understood("x.tif")
    hsc("decompress", "a.hsc", "-o", "part.tif", "--channels", "4,2")
    assert gdal.Open("part.tif").GetMetadata("ENVI") == {
        "wavelength": "{550.0, 450.0}", "bands": "2", "solar_irradiance": "{d, b}"}


def test_a_spectral_library():
    Path("x.sli").write_bytes(CUBE[:, 0].T.tobytes())
    Path("x.hdr").write_text(
        "ENVI\nsamples = 12\nlines = 30\nbands = 1\ndata type = 2\ninterleave = bsq\nbyte order = 0\n"
        f"file type = ENVI Spectral Library\nwavelength = {{{str(WAVELENGTHS)[1:-1]}}}\n")
    assert hsc("compress", "x.sli", "-o", "a.hsc")["byte_exact"]
    assert hsc("info", "a.hsc")["arrays"][0]["wavelengths_nm"] == WAVELENGTHS


def test_part_of_a_netcdf_cube_is_a_cube():
    with netCDF4.Dataset("x.nc", "w") as out:
        for name, values in (("wavelength", WAVELENGTHS), ("y", 3999985 - 30 * np.arange(20)),
                             ("x", 500015 + 30 * np.arange(30))):
            out.createDimension(name, len(values))
            out.createVariable(name, "f4", (name,))[:] = values
        out.createVariable("reflectance", "i2", ("wavelength", "y", "x"))[:] = CUBE
    assert understood("x.nc")[1].GetGeoTransform() == TRANSFORM
    hsc("decompress", "a.hsc", "-o", "part.nc", "--channels", "3,7", "--window", "5,2,10,8")
    hsc("compress", "x.nc", "-o", "b.hsc", "--channels", "3,7")
    hsc("decompress", "b.hsc", "-o", "other.nc", "--window", "5,2,10,8")
    for name in ("part.nc", "other.nc"):
        with netCDF4.Dataset(name) as part:
            assert (part["reflectance"][:] == CUBE[[2, 6], 2:10, 5:15]).all(), name
            assert part["wavelength"][:].tolist() == [500, 700] and (part["x"][0], part["y"][0]) == (500165, 3999925)


def test_documents_and_colons_survive_a_conversion():
    document = {"Instrument": {"Name": "a:b"}, "BandBin": {"Center": WAVELENGTHS}}
    create("x.tif", CUBE).FlushCache()
    Path("x.tif.aux.xml").write_text(
        f'<PAMDataset><Metadata domain="json:ISIS3" format="json">{json.dumps(document)}</Metadata>'
        '<Metadata><MDI key="eo:cloud">3</MDI><MDI key="eo:snow">4</MDI></Metadata></PAMDataset>')
    hsc("compress", "x.tif", "-o", "a.hsc")
    for name in ("part.tif", "part.img"):
        hsc("decompress", "a.hsc", "-o", name, "--channels", "2")
        part = gdal.Open(name)
        assert json.loads(part.GetMetadata_List("json:ISIS3")[0]) == document | {"BandBin": {"Center": [450]}}
        assert {"eo:cloud=3", "eo:snow=4"} <= set(part.GetMetadata_List())


def test_part_of_a_fits_cube_keeps_its_numbers():
    hsc("compress", layouts.fits(CUBE), "-o", "a.hsc")
    hsc("decompress", "a.hsc", "-o", "part.fits", "--channels", "2-4")
    header = Path("part.fits").read_bytes()[:2880].decode()
    values = [header[at + 10:at + 80].strip() for at in range(0, 2880, 80)]
    assert not any(value.startswith("'") and value.strip("' ").replace(".", "").isdigit() for value in values)
    assert gdal.Open("part.fits").RasterCount == 3


def test_gdals_settings_for_the_cloud_change_nothing():
    dataset = create("x.img", CUBE, driver="ENVI")
    dataset.SetGeoTransform(TRANSFORM)
    dataset.SetSpatialRef(crs(32611))
    dataset.SetMetadata({"mission": "one"})
    del dataset
    with mock.patch.dict(os.environ, GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"):
        hsc("compress", "x.img", "-o", "a.hsc")
        hsc("decompress", "a.hsc", "-o", "y.tif")
    restored = gdal.Open("y.tif")
    assert restored.GetGeoTransform() == TRANSFORM and restored.GetMetadataItem("mission") == "one"
