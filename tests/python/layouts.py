"""One cube in many layouts, each written by its format's own library. A writer returns the file to name."""
import ctypes
import ctypes.util
import gzip
import os
import struct
import subprocess
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import scipy.io
import tifffile
from osgeo import gdal, gdal_array
from pyhdf.SD import SD, SDC


def by_gdal(name, driver="GTiff", options="", overviews=None):
    def write(cube):
        gdal.Translate(name, gdal_array.OpenArray(cube), format=driver, creationOptions=options.split(),
                       outputSRS="EPSG:32611", outputBounds=[0, 30 * cube.shape[1], 30 * cube.shape[2], 0])
        if overviews is not None:
            gdal.Open(name, overviews).BuildOverviews("AVERAGE", [2, 4])
        return name
    return write


def by_tifffile(**options):
    def write(cube):
        tifffile.imwrite("x.tif", cube, photometric="minisblack", **options)
        return "x.tif"
    return write


def pyramid(cube):
    with tifffile.TiffWriter("x.tif") as out:
        for band in cube:
            out.write(band, subifds=1, compression="zlib", metadata=None)
            out.write(band[::2, ::2], subfiletype=1, compression="zlib", metadata=None)
        out.write(np.stack([cube[0]] * 3, -1)[:40].astype("u1"), photometric="rgb", metadata=None)
    return "x.tif"


def hdf5(order=(1, 2, 0), dtype=None, file=(), **storage):
    def write(cube):
        with h5py.File("x.h5", "w", **dict(file)) as out:
            data = out.create_dataset("site/radiance", data=cube.transpose(order), dtype=dtype, **storage)
            data.attrs["Dimension_Labels"] = ", ".join(np.array(["Wavelength", "Line", "Sample"])[list(order)])
            out.create_dataset("site/height", data=cube[0].astype("f4"), compression="gzip")
            out["log"] = np.array([(1, b"start")], [("n", "i4"), ("what", "S8")])
            out["latest"] = h5py.SoftLink("/site")
            out["site/again"] = out["site"]
            out.attrs["reference"] = data.ref
        return "x.h5"
    return write


def quantized_fits(name, cube):
    """Floats in Rice tiles, with NaN as the integer of ZBLANK. Only CFITSIO itself writes that in every release."""
    cfitsio = ctypes.CDLL(ctypes.util.find_library("cfitsio"))
    file, status, missing = ctypes.c_void_p(), ctypes.byref(ctypes.c_int()), ctypes.c_float(-999)
    samples, sizes = np.nan_to_num(cube.astype("f4"), nan=missing.value), (ctypes.c_long * 3)(*cube.shape[::-1])
    cfitsio.ffinit(ctypes.byref(file), f"{name}[compress R; q 16]".encode(), status)
    cfitsio.ffcrim(file, -32, 3, sizes, status)
    cfitsio.ffppne(file, ctypes.c_long(1), ctypes.c_longlong(1), ctypes.c_longlong(samples.size),
                   ctypes.c_void_p(samples.ctypes.data), missing, status)
    assert cfitsio.ffclos(file, status) == 0


def matlab_7(cube):
    with h5py.File("x.mat", "w", userblock_size=512) as out:
        out.create_dataset("scene", data=cube, chunks=(min(7, len(cube)), 20, 20), compression="gzip")
    with open("x.mat", "r+b") as out:
        out.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return "x.mat"


def netcdf(kind, unlimited=None, **storage):
    def write(cube):
        with netCDF4.Dataset("x.nc", "w", format=kind) as out:
            for name, size in zip(("bands", "y", "x"), cube.shape):
                out.createDimension(name, None if name == unlimited else size)
            axes = ("y", "bands", "x")
            out.createVariable("radiance", cube.dtype, axes, **storage)[:] = cube.transpose(1, 0, 2)
            out.createVariable("clock", "i2", ("y",))[:] = np.arange(cube.shape[1])
            out.createVariable("flags", "i1", ("y", "x"))[:] = cube[0] % 3 - 1
        return "x.nc"
    return write


def fits_unit(cards, samples=None):
    shape = () if samples is None else samples.shape[::-1]
    sizes = {"NAXIS": len(shape)} | {f"NAXIS{number}": size for number, size in enumerate(shape, 1)}
    first, *others = cards.items()
    extension = {"PCOUNT": 0, "GCOUNT": 1} if "XTENSION" in cards else {}
    cards = dict([first]) | {"BITPIX": 16} | sizes | extension | dict(others)
    text = "".join(f"{key:<8}= {value:{'<' if isinstance(value, str) and value != 'T' else '>'}20}".ljust(80)
                   for key, value in cards.items()) + "END"
    body = b"" if samples is None else samples.astype(">i2").tobytes()
    return text.ljust(2880).encode() + body + bytes(-len(body) % 2880)


def fits(cube):
    Path("x.fits").write_bytes(
        fits_unit({"SIMPLE": "T", "EXTEND": "T"})
        + fits_unit({"XTENSION": "'IMAGE   '", "EXTNAME": "'DARK'"}, cube[0])
        + fits_unit({"XTENSION": "'IMAGE   '", "EXTNAME": "'SCI'", "BSCALE": 0.001, "CTYPE3": "'WAVE'",
                     "CUNIT3": "'nm'", "CRVAL3": 400, "CRPIX3": 1, "CDELT3": 10}, cube[:, ::-1]))
    return "x.fits"


def envi_header(cube, extra=""):
    channels, rows, columns = cube.shape
    return f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {channels}\ndata type = 2\nbyte order = 0\n{extra}"


def gzipped_envi(members):
    def write(cube):
        parts = np.array_split(np.frombuffer(cube.tobytes(), "u1"), members)
        Path("x.img").write_bytes(b"".join(gzip.compress(part.tobytes()) for part in parts))
        Path("x.hdr").write_text(envi_header(cube, "interleave = bsq\nfile compression = 1\n"))
        Path("x.sta").write_bytes(b"statistics")
        return "x.img"
    return write


def framed_envi(cube):
    Path("x.img").write_bytes(b"".join(struct.pack("<I", y) + cube[:, y].tobytes() for y in range(cube.shape[1])))
    Path("x.hdr").write_text(envi_header(cube, "interleave = bil\nmajor frame offsets = {4, 0}\n"))
    return "x.img"


def beside_an_envi_header(write):
    def with_header(cube):
        name = write(cube)
        wavelengths = ", ".join(str(400 + 10 * channel) for channel in range(len(cube)))
        Path("x.hdr").write_text(envi_header(cube, f"interleave = bsq\nwavelength = {{{wavelengths}}}\n"))
        return name
    return with_header


def labelled(named):
    def write(cube):
        cube.astype(">i2").tofile("x.img")
        Path("x.lbl").write_text("\n".join([
            "PDS_VERSION_ID = PDS3", "RECORD_TYPE = FIXED_LENGTH", f"RECORD_BYTES = {2 * cube.shape[2]}",
            '^IMAGE = "x.img"', "OBJECT = IMAGE", f"LINES = {cube.shape[1]}", f"LINE_SAMPLES = {cube.shape[2]}",
            "SAMPLE_TYPE = MSB_INTEGER", "SAMPLE_BITS = 16", f"BANDS = {len(cube)}",
            "BAND_STORAGE_TYPE = BAND_SEQUENTIAL", "END_OBJECT = IMAGE", "END\n"]))
        return named
    return write


def npy(arrange):
    def write(cube):
        np.save("x.npy", arrange(cube))
        return "x.npy"
    return write


def matlab(**options):
    def write(cube):
        variables = {"scene": cube.transpose(1, 2, 0), "note": "text", "wavelengths": 400.0 + np.arange(len(cube))}
        scipy.io.savemat("x.mat", variables, **options)
        return "x.mat"
    return write


def zarr(*options):
    def write(cube):
        gdal.MultiDimTranslate("x.zarr", netcdf("NETCDF4")(cube), format="Zarr", arraySpecs=["radiance"],
                               creationOptions=["ARRAY:IF(DIM=3):BLOCKSIZE=16,8,32", *options])
        Path("x.nc").unlink()
        return "x.zarr"
    return write


def hdf4(storage=None):
    """`storage` is "unlimited", "deflated", or the options of hrepack."""
    def write(cube):
        out = SD("x.hdf", SDC.WRITE | SDC.CREATE)
        arrays = {"CalibratedData": (SDC.INT16, cube.transpose(1, 0, 2).astype("i2")),
                  "Latitude": (SDC.FLOAT32, cube[0].astype("f4")),
                  "Wavelength": (SDC.FLOAT32, 400 + 10 * np.arange(len(cube), dtype="f4"))}
        opened = []
        for name, (kind, values) in arrays.items():
            grows = storage == "unlimited" and values.ndim > 1
            stored = out.create(name, kind, (0, *values.shape[1:]) if grows else values.shape)
            if storage == "deflated":
                stored.setcompress(SDC.COMP_DEFLATE, 5)
            # Arrays that are written side by side end up in linked blocks.
            stored[:len(values) // 2 if grows else None] = values[:len(values) // 2 if grows else None].copy()
            opened.append((stored, values, grows))
        for stored, values, grows in opened:
            if grows:
                stored[len(values) // 2:len(values)] = values[len(values) // 2:].copy()
            stored.endaccess()
        out.end()
        if isinstance(storage, list):
            subprocess.run(["hrepack", "-i", "x.hdf", "-o", "y.hdf", *storage], check=True)
            os.rename("y.hdf", "x.hdf")
        return "x.hdf"
    return write


CHUNKS = {"chunks": (30, 20, 9), "compression": "gzip"}

# With a bound, these come back as the same file with other samples.
CHANGEABLE = {
    "HDF5 with LZF": hdf5(chunks=(30, 20, 9), compression="lzf", shuffle=True),
    "tiled big-endian TIFF": by_gdal("x.tif", options="TILED=YES BLOCKXSIZE=32 BLOCKYSIZE=16 ENDIANNESS=BIG"),
    "TIFF with overviews": by_gdal("x.tif", options="INTERLEAVE=BAND", overviews=gdal.GA_Update),
    "TIFF with sidecars": beside_an_envi_header(
        by_gdal("x.tif", "GTiff", "PROFILE=BASELINE TFW=YES", gdal.GA_ReadOnly)),
    "BigTIFF of pages": by_tifffile(bigtiff=True, byteorder=">"),
    "contiguous HDF5": hdf5(order=(1, 0, 2), dtype=">i2"),
    "chunked HDF5": hdf5(chunks=(30, 20, 9)),
    "gzip HDF5": hdf5(**CHUNKS, shuffle=True, fletcher32=True),
    "HDF5 with a user block": hdf5(**CHUNKS, file={"userblock_size": 1024, "libver": "latest"}),
    "HDF5 of many chunks": hdf5(chunks=(1, 2, 24), compression="gzip"),
    "MATLAB 7.3": matlab_7,
    "netCDF records": netcdf("NETCDF3_CLASSIC", unlimited="y"),
    "netCDF 64-bit": netcdf("NETCDF3_64BIT_OFFSET"),
    "netCDF-4": netcdf("NETCDF4", unlimited="y", zlib=True),
    "FITS": fits,
    "ENVI with frames": framed_envi,
    "ESRI": by_gdal("x.bil", "EHdr"),
    "tiled ISIS3": by_gdal("x.cub", "ISIS3", "TILED=YES BLOCKXSIZE=32 BLOCKYSIZE=20"),
    "VICAR": by_gdal("x.vic", "VICAR"),
    "PDS4": by_gdal("x.xml", "PDS4"),
    "PDS3 by its label": labelled("x.lbl"),
    "PDS3 by its image": labelled("x.img"),
    "LAN beside a header": beside_an_envi_header(by_gdal("x.lan", "LAN")),
    "PCIDSK beside a header": beside_an_envi_header(by_gdal("x.pix", "PCIDSK")),
    "ERDAS Imagine": by_gdal("x.img", "HFA"),
    "NITF": by_gdal("x.ntf", "NITF", "ICORDS=N"),
    "NumPy by pixel": npy(lambda cube: np.ascontiguousarray(cube.transpose(1, 2, 0))),
    "NumPy by line": npy(lambda cube: np.ascontiguousarray(cube.transpose(1, 0, 2)).astype(">i2")),
    "NumPy by columns": npy(np.asfortranarray),
    "MATLAB": matlab(),
    "Zarr": zarr(),
    "LZW TIFF": by_gdal("x.tif", options="COMPRESS=LZW PREDICTOR=2 ENDIANNESS=BIG"),
    "cloud-optimized TIFF": by_gdal("x.tif", "COG", "COMPRESS=DEFLATE LEVEL=9 BLOCKSIZE=32 OVERVIEW_COUNT=1"),
    "TIFF pyramid": pyramid,
    "compressed MATLAB": matlab(do_compression=True),
    "zlib Zarr": zarr("ARRAY:COMPRESS=ZLIB"),
    "gzip Zarr": zarr("ARRAY:COMPRESS=GZIP", "ARRAY:CHUNK_MEMORY_LAYOUT=F"),
}
# Under a bound, these are written anew.
GZIPPED = {
    "gzipped ENVI": gzipped_envi(1),
    "ENVI in gzip members": gzipped_envi(3),
}
HDF4 = {
    "HDF4": hdf4(),
    "HDF4 that has grown": hdf4("unlimited"),
    "HDF4, deflated in linked blocks": hdf4("deflated"),
    "HDF4, deflated": hdf4(["-t", "*:GZIP 6"]),
    "HDF4 in chunks": hdf4(["-c", "CalibratedData:20x3x30"]),
    "HDF4 in deflated chunks": hdf4(["-c", "CalibratedData:20x3x30", "-t", "CalibratedData:GZIP 4"]),
}
ALL = CHANGEABLE | GZIPPED | HDF4
