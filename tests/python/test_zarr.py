"""A seeded sweep of Zarr stores, judged by zarr. Stores of version 3 are written and read by its specification."""
import gzip
import itertools
import json
import shutil
import struct
from pathlib import Path

import netCDF4
import numcodecs
import numpy as np
import pytest
import zarr
from helpers import converted, files_in, hsc, round_trip, size_as_plain, textured, within
from osgeo import gdal

COMPRESSORS = [None, numcodecs.Blosc(), numcodecs.Zlib(4), numcodecs.GZip(), numcodecs.Zstd(), numcodecs.BZ2(),
               numcodecs.Blosc("zstd", shuffle=2)]


def all_but_chunks(store):
    return {name: data for name, data in files_in(store).items() if "radiance/" not in name or "/." in name}


@pytest.mark.parametrize("seed", range(21))
def test_a_store_keeps_all_but_its_compressed_samples(seed):
    random = np.random.default_rng(seed)
    cube = textured(20, 60, 50).astype(random.choice(["<i2", ">u2", "<f4"]))
    cube[::2, 3:9] = fill = 1500
    root = zarr.open_group(zarr.DirectoryStore("x.zarr", dimension_separator="./"[seed % 2]), "w")
    group = root.create_group("site") if seed % 3 == 0 else root
    array = group.create("radiance", shape=cube.shape, dtype=cube.dtype, fill_value=fill,
                         order=random.choice(["C", "F"]), compressor=COMPRESSORS[seed % 7],
                         chunks=[int(random.choice([size, 7, 16])) for size in cube.shape])
    array[:, :48] = cube[:, :48]
    array.attrs.update(_ARRAY_DIMENSIONS=["band", "y", "x"], scale_factor=0.01, limit=float("nan"), more={"a": [1]})
    group.array("band", np.array([f"B{number}" for number in range(20)], object), object_codec=numcodecs.VLenUTF8())
    group.array("time", np.arange(40).astype("M8[s]"))
    group.array("odd", np.arange(600).reshape(20, 30), filters=[numcodecs.Delta("i8")], compressor=numcodecs.LZMA())
    if seed % 4 == 0:
        zarr.consolidate_metadata("x.zarr")

    for bound in (0, 2):
        _, back = round_trip("x.zarr", "--max-error", bound)
        assert all_but_chunks(back) == all_but_chunks("x.zarr") and files_in(back).keys() == files_in("x.zarr").keys()
        samples = zarr.open(back, "r")[array.path][:]
        assert within(bound, array[:], samples) and (samples != array[:]).any() == (bound > 0)
        assert ((samples == fill) == (array[:] == fill)).all()
        assert within(0, samples, converted("--subdataset", "radiance"))
    dataset = gdal.Open("converted.tif")
    assert (dataset.GetRasterBand(1).GetScale(), dataset.GetRasterBand(1).GetNoDataValue()) == (0.01, fill)


@pytest.mark.parametrize("compressor", [numcodecs.Blosc(), numcodecs.LZMA()])
def test_a_store_that_is_one_array(compressor):
    zarr.array(textured(), store="x.zarr", compressor=compressor, chunks=(8, 32, 32))
    _, back = round_trip("x.zarr", "--max-error", 2)
    assert within(2, textured(), zarr.open(back, "r")[:]) and within(2, textured(), converted())


def test_a_conversion_has_the_texts_and_the_names_of_the_dimensions():
    group = zarr.open_group("x.zarr", "w")
    group.array("radiance", textured()).attrs["_ARRAY_DIMENSIONS"] = ["band", "y", "x"]
    names = [f"B{number}" for number in range(24)]
    group.array("fixed", np.array(names))
    group.array("any", np.array(names, object), object_codec=numcodecs.VLenUTF8())
    hsc("compress", "x.zarr", "-o", "a.hsc")
    hsc("decompress", "a.hsc", "-o", "y.nc")
    with netCDF4.Dataset("y.nc") as written:
        assert list(written["fixed"][:]) == list(written["any"][:]) == names
        assert written["radiance"].dimensions == ("band", "y", "x")


CODECS = {
    "plain": ([], bytes, bytes),
    "gzip": ([{"name": "gzip", "configuration": {"level": 5}}], gzip.compress, gzip.decompress),
    "zstd": ([{"name": "zstd", "configuration": {"level": 3, "checksum": False}}], numcodecs.Zstd().encode,
             numcodecs.Zstd().decode),
}


@pytest.mark.parametrize("codec", CODECS)
def test_version_3(codec):
    codecs, encode, decode = CODECS[codec]
    cube = textured()
    Path("x.zarr/radiance").mkdir(parents=True)
    Path("x.zarr/zarr.json").write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {"a": 1}}))
    Path("x.zarr/radiance/zarr.json").write_text(json.dumps({
        "zarr_format": 3, "node_type": "array", "shape": cube.shape, "data_type": "int16", "fill_value": -1,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [8, 70, 61]}},
        "chunk_key_encoding": {"name": "default"}, "dimension_names": ["band", "y", "x"],
        "codecs": [{"name": "bytes", "configuration": {"endian": "big"}}, *codecs]}))
    names = [f"radiance/c/{index}/0/0" for index in range(3)]
    for name, chunk in zip(names, cube.reshape(3, -1)):
        Path("x.zarr", name).parent.mkdir(parents=True)
        Path("x.zarr", name).write_bytes(encode(chunk.astype(">i2").tobytes()))
    for bound in (0, 2):
        _, back = round_trip("x.zarr", "--max-error", bound)
        files = files_in(back)
        samples = np.frombuffer(b"".join(decode(files[name]) for name in names), ">i2").reshape(cube.shape)
        assert within(bound, cube, samples) and within(0, samples, converted())
        assert (samples != cube).any() == (bound > 0) and files.keys() == files_in("x.zarr").keys()


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return struct.pack("<I", crc ^ 0xFFFFFFFF)


@pytest.mark.parametrize("index_location", ["start", "end"])
@pytest.mark.parametrize("codec", ["plain", "gzip"])
def test_shards(codec, index_location):
    codecs, encode, decode = CODECS[codec]
    cube = textured(24, 64, 96)
    cube[:, 32:, 64:] = -1
    little = {"name": "bytes", "configuration": {"endian": "little"}}
    sharding = {"chunk_shape": [24, 32, 32], "index_codecs": [little, {"name": "crc32c"}],
                "codecs": [{"name": "transpose", "configuration": {"order": [1, 2, 0]}}, little, *codecs],
                "index_location": index_location}
    Path("x.zarr/c/0/0").mkdir(parents=True)
    Path("x.zarr/zarr.json").write_text(json.dumps({
        "zarr_format": 3, "node_type": "array", "shape": cube.shape, "data_type": "int16", "fill_value": -1,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [24, 64, 64]}},
        "chunk_key_encoding": {"name": "default"}, "dimension_names": ["band", "y", "x"],
        "codecs": [{"name": "sharding_indexed", "configuration": sharding}]}))
    corners = list(itertools.product((0, 32), repeat=2))
    is_first = index_location == "start"
    for shard in (0, 1):
        body = index = b""
        for y, x in corners:
            chunk = cube[:, y:y + 32, 64 * shard + x:][..., :32]
            data = encode(chunk.transpose(1, 2, 0).tobytes()) if (chunk != -1).any() else b""
            index += struct.pack("<2Q", 68 * is_first + len(body), len(data)) if data else b"\xff" * 16
            body += data
        index += crc32c(index)
        Path(f"x.zarr/c/0/0/{shard}").write_bytes(index + body if is_first else body + index)

    report, back = round_trip("x.zarr")
    assert files_in(back) == files_in("x.zarr") and (converted() == cube).all()
    assert report["archive_bytes"] < 1.1 * size_as_plain(cube)
    _, back = round_trip("x.zarr", "--max-error", 2)
    shard = files_in(back)["c/0/0/0"]
    at, size = struct.unpack("<2Q", (shard[:68] if is_first else shard[-68:])[16:32])
    chunk = np.frombuffer(decode(shard[at:at + size]), "<i2").reshape(32, 32, 24).transpose(2, 0, 1)
    assert within(2, cube[:, :32, 32:64], chunk) and (cube[:, :32, 32:64] != chunk).any()
    report, _ = round_trip(Path(shutil.make_archive("store", "zip", "x.zarr")).name)
    assert report["byte_exact"] and (converted() == cube).all()


def test_a_corrupt_chunk_is_an_error_that_names_the_store():
    zarr.array(textured(), store="x.zarr", chunks=(8, 32, 32))
    Path("x.zarr/1.0.0").write_bytes(b"no Blosc frame, but long enough to be taken for one")
    assert "x.zarr" in hsc("compress", "x.zarr", status=1)["error"]
    report, back = round_trip("x.zarr", "--keep", "file")
    assert files_in(back) == files_in("x.zarr") and report["byte_exact"]
