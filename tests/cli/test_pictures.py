"""Pictures are read at their full depth, and written back as deep."""

import io
import struct
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from lstrs._cli.files import tiff_samples
from lstrs._cli.files.images import Picture, read_picture, write_picture

LEVELS = np.random.default_rng(0).integers(2**16, size=(20, 35, 3)).astype("u2")
GREY, BYTES = LEVELS[..., 0], (LEVELS >> 8).astype("u1")


def read(content):
    return read_picture(io.BytesIO(content))


def written(writer, *arguments, **options):
    writer(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def tiff(samples, **options):
    return written(tifffile.imwrite, samples, **options)


@pytest.mark.parametrize("tile", [None, (16, 16)])
@pytest.mark.parametrize("planes", [False, True])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8"])
def test_every_layout_is_read_and_its_type_kept(kind, order, planes, tile):
    samples = LEVELS.astype(kind)
    options = {"byteorder": order, "tile": tile, "rowsperstrip": 7, "photometric": "rgb"}
    options |= {"compression": "zlib", "predictor": kind[0] != "f"}
    stored = np.moveaxis(samples, 2, 0) if planes else samples
    content = tiff(stored, planarconfig="separate" if planes else "contig", **options)
    picture = read(content)
    assert picture.bounded == (kind in ("u1", "u2"))
    assert_array_equal(picture.pixels, samples / (np.iinfo(kind).max if picture.bounded else 1))
    again = tifffile.imread(io.BytesIO(written(write_picture, picture, ".tif")))
    assert_array_equal(again, samples, strict=True)
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        assert_array_equal(
            tiff_samples.decode(io.BytesIO(content), file.pages[0]).squeeze(), stored
        )


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "packbits", "jpeg"])
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK", "YCbCr", "P", "1", "LA", "RGBA"])
def test_what_pillow_writes(mode, compression):
    if compression == "jpeg" and mode in ("P", "1", "LA", "RGBA"):
        compression = "group4" if mode == "1" else "tiff_adobe_deflate"
    if mode == "YCbCr" and compression == "raw":
        compression = "jpeg"
    content = written(Image.fromarray(BYTES).convert(mode).save, "TIFF", compression=compression)
    meant = Image.open(io.BytesIO(content)).convert("L" if mode in ("1", "L", "LA") else "RGB")
    assert_allclose(255 * read(content).pixels, meant, atol=1)


@pytest.mark.parametrize(("samples", "predictor"), [(GREY, 2), (GREY.astype("f4") / 7, 3)])
def test_lzw_with_a_predictor(samples, predictor):
    save = Image.fromarray(samples).save
    picture = read(written(save, "TIFF", compression="tiff_lzw", tiffinfo={317: predictor}))
    assert_array_equal(picture.pixels, samples / (65535 if picture.bounded else 1))


def test_twelve_bits():
    tags = {256: 3, 257: 1, 258: 12, 259: 1, 262: 1, 273: 110, 278: 1, 279: 5}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    content = b"II*\0\x08\0\0\0\x08\0" + entries + bytes(4) + bytes.fromhex("fff123abc0")
    assert_array_equal(read(content).pixels, np.array([[0xFFF, 0x123, 0xABC]]) / 4095)


def test_white_is_zero_and_premultiplied_colours():
    assert_allclose(read(tiff(GREY, photometric="miniswhite")).pixels, 1 - GREY / 65535)
    content = tiff(np.full((2, 2, 4), [10, 20, 30, 40], "u2"), extrasamples=["assocalpha"])
    assert_allclose(read(content).pixels[0, 0], [0.25, 0.5, 0.75])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("form", ["PNG", "TIFF", "JPEG in TIFF"])
def test_orientation(form, orientation):
    image = Image.fromarray(BYTES[..., 0].copy())
    image.getexif()[274] = orientation
    options = {"compression": "jpeg", "quality": 100} if "JPEG" in form else {}
    content = written(image.save, form.split()[-1], exif=image.getexif(), **options)
    assert_allclose(255 * read(content).pixels, ImageOps.exif_transpose(image), atol=3)


@pytest.mark.parametrize("top", [100, 255, 1023, 65535])
@pytest.mark.parametrize("kind", [2, 3, 5, 6])
def test_netpbm(kind, top):
    levels = (LEVELS if kind in (3, 6) else GREY).astype(int) % (top + 1)
    raster = levels.astype("u1" if top < 256 else ">u2").tobytes()
    raster = raster if kind > 3 else " ".join(map(str, levels.flat)).encode()
    assert_array_equal(
        read(b"P%d\n# note\n35 20\n%d\n" % (kind, top) + raster).pixels, levels / top
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (written(Image.fromarray(BYTES).save, "SGI"), "SGI"),
        (b"\0\0\0\x0cjP  \r\n\x87\n", "JPEG 2000"),
        (b"P6\n2 2\n65535\n123", "announces 12"),
        (tiff(np.zeros((2, 5, 6), "u1")), "several frames"),
        (tiff(np.zeros((2, 5, 6), "u1"), imagej=True, truncate=True), "several frames"),
        (tiff(LEVELS, photometric="cielab"), "16-bit CIELAB"),
        (tiff(LEVELS, photometric="minisblack", planarconfig="contig"), "3 channels"),
        (tiff(GREY.astype("c8")), "complex"),
        (tiff(GREY)[:-9], "read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_losses_are_announced():
    signed = read(tiff(GREY.astype("i2")))
    with pytest.warns(UserWarning, match="range of int16"):
        content = written(write_picture, replace(signed, pixels=np.array([[-1e6, 1e6]])), ".tif")
    assert read(content).pixels.tolist() == [[-32768, 32767]]
    with pytest.warns(UserWarning, match="PNG cannot hold int16"):
        written(write_picture, replace(signed, white=1.0), ".png")
    with pytest.warns(UserWarning, match="JPEG has 8 bits"):
        written(write_picture, read(tiff(LEVELS)), ".jpg")


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("bits", [8, 16])
def test_no_second_copy_in_floating_point(bits, suffix):
    picture = Picture(np.full((1000, 1000, 3), 0.2), bits)
    tracemalloc.start()
    try:
        read(written(write_picture, picture, suffix))
        assert tracemalloc.get_traced_memory()[1] < 1.8 * picture.pixels.nbytes
    finally:
        tracemalloc.stop()
