import gzip
import io
import pickle
import re
import struct
import sys
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from PIL import Image

from lstrs._cli.files.images import Picture, write_picture
from lstrs._cli.files.read import read_image, read_matrix, read_vector

pytestmark = pytest.mark.filterwarnings("error")

A = np.array([[1.5, -2.0, 1234.5], [0.25, 4.0, 0.003]])
PLAIN = "1.5,-2,1234.5\n0.25,4,0.003\n"
GERMAN = "1,5;-2;1234,5\n0,25;4;0,003\n"
MARKET = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = MARKET.replace("general", "symmetric")
TRIANGLE = SYMMETRIC.replace("coordinate", "array")
ENTRIES = "2 3 6\n1 1 1.5\n1 2 -2\n1 3 1234.5\n2 1 .25\n2 2 +4\n2 3 3e-3\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return save


def written(writer, *arguments, **keywords):
    stream = io.BytesIO()
    writer(stream, *arguments, **keywords)
    return stream.getvalue()


def dense(source):
    matrix = read_matrix(source, "A")
    return matrix.toarray() if sp.issparse(matrix) else matrix


SAME = {
    "plain": PLAIN,
    "no last newline": PLAIN.strip(),
    "old Mac": PLAIN.replace("\n", "\r"),
    "Excel": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    **{code: PLAIN.encode(code) for code in ("utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "code page": ("Größe in µm\n" + GERMAN).encode("cp1252"),
    "Cyrillic code page": ("Данные\n" + GERMAN).encode("cp1251"),
    "semicolons": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "spaces and decimal commas": GERMAN.replace(";", "  "),
    "quoted decimal commas": '"1,5",-2,"1234,5"\n"0,25",4,"0,003"\n',
    "comma and space": PLAIN.replace(",", ", "),
    "comma and tab": PLAIN.replace(",", ",\t"),
    "tabs and spaces": " 1.5\t-2  1234.5\n0.25 4\t\t0.003\n",
    "margins": ",x,y,z,\n,1.5,-2,1234.5,\n,,,,\n,0.25,4,0.003,\n",
    "MATLAB rows": "1.5 -2 1234.5;\n0.25 4 0.003;\n",
    "thousands": "1,5;-2;1.234,5\n0,25;4;0,003\n",
    "thin thousands": "1,5;−2;1\u202f234,5\n0,25;4;0,003\n",
    "Fortran": " 0.15D+01 -2.d0 1234.5\n 2.5D-1 4. 3.0D-03\n",
    "title": "Run of 3 May\n\nx,y,z\n" + PLAIN + "\n\n",
    "padded title": "Run 7,,\n,,\nx1,x2,x3\n" + PLAIN,
    "title over spaces": "Run 7 today\n2024-05-03\n" + PLAIN.replace(",", " "),
    "metadata": "Samples,2\nx,y,z\n" + PLAIN,
    "separator line": "sep=;\n" + GERMAN,
    "comments": "# 1,2,3\n1.5,-2,1234.5 # first\n% more\n0.25,4,0.003\n",
    "index": ",x,y,z\n10,1.5,-2,1234.5\n7,0.25,4,0.003\n",
    "index and column numbers": ",0,1,2\n0,1.5,-2,1234.5\n1,0.25,4,0.003\n",
    "R": '"","V1","V2","V3"\n"a",1.5,-2,1234.5\n"b",0.25,4,0.003\n',
    "gzip": gzip.compress(PLAIN.encode()),
    "npy": written(np.save, np.asfortranarray(A).astype(">f8")),
    "npz": written(np.savez_compressed, A),
    "sparse npz": written(sp.save_npz, sp.csc_array(A)),
    "mat": written(scipy.io.savemat, {"A": A, "remark": "text"}),
    "sparse mat": written(scipy.io.savemat, {"A": sp.csc_array(A)}, do_compression=True),
    "market": MARKET + "% remark\n\n" + ENTRIES,
    "dense market": written(scipy.io.mmwrite, A),
    "gzipped market": gzip.compress((MARKET + ENTRIES).encode()),
    "Windows market": (MARKET + ENTRIES).replace("\n", "\r\n").encode("utf-16"),
    "Fortran market": MARKET + ENTRIES.replace("3e-3", "3.0D-03").replace("1.5", "0.15D+01"),
    "German market": MARKET + ENTRIES.replace(".", ","),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_matrix(form, saved):
    np.testing.assert_array_equal(dense(saved(SAME[form], "DATA.TXT")), A)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n0.05\n",
        "1.5 -2 0.05",
        "1,5;-2;0,05",
        "1,5\n-2\n0,05\n",
        "Messung 3\n\nb\n1,5\n-2\n0,05\n",
        ",0\n0,1.5\n1,-2\n2,0.05\n",
        'Title\n""\nb\n1.5\n-2\n0.05\n',
    ],
)
def test_every_form_gives_the_same_vector(text, saved):
    assert read_vector(saved(text), "b", 3).tolist() == [1.5, -2, 0.05]


@pytest.mark.parametrize(
    "text",
    [
        TRIANGLE + "2 2\n1\n5\n0\n",
        SYMMETRIC + "2 2 2\n1 1 1\n\n2 1 5 % remark\n",
        SYMMETRIC + "2 2 2\n1 1 1\n1 2 5\n",
    ],
)
def test_one_triangle_gives_a_symmetric_matrix(text, saved):
    assert dense(saved(text)).tolist() == [[1, 5], [5, 0]]


def test_a_fortran_exponent_without_its_letter(saved):
    assert dense(saved("0.1500-100 1.0\n")).tolist() == [[0.15e-100, 1]]


@pytest.mark.parametrize(
    ("text", "length", "expected"),
    [
        ("1,5\n7,25\n", 2, [1.5, 7.25]),
        ("1,234\n7,255\n", 2, [1.234, 7.255]),
        ("1.5,2,\n3,4,\n", None, [[1.5, 2], [3, 4]]),
        ("0\n1.5\n2.5\n", 2, [1.5, 2.5]),
        ("0,1\n1.5,2.5\n", None, [[1.5, 2.5]]),
        ("x y\n0 1.5 2\n1 3 4\n", None, [[1.5, 2], [3, 4]]),
    ],
)
def test_an_inference_is_reported(text, length, expected, saved):
    with pytest.warns(UserWarning, match=r"data\.csv"):
        value = read_vector(saved(text), "b", length) if length else dense(saved(text))
    assert value.tolist() == expected


@pytest.mark.parametrize("text", ["1,2\n3,4\n", "0,1\n1,0\n"])
def test_commas_between_integers_separate(text, saved):
    assert dense(saved(text)).shape == (2, 2)


def test_the_user_settles_an_ambiguous_comma(saved):
    source = saved("1,234\t5,678\n")
    with pytest.raises(ValueError, match=r"line 1: '1,234' may mean 1\.234 or 1234; .*--decimal"):
        dense(source)
    assert read_matrix(source, "A", "comma").tolist() == [[1.234, 5.678]]
    assert read_matrix(source, "A", "point").tolist() == [[1234, 5678]]


def header_only(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(np.lib.format.write_array_header_1_0, header)


def zipped(stream, name, content):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(name, content)


BROKEN = {
    "ragged": ("1,2\n3\n", "line 2: the row has 1 column"),
    "gap": ("# c\n1,2\n\n3,\n", "line 4: a value is missing"),
    "first gap": (",2\n3,4\n", "line 1: a value is missing"),
    "tab gap": ("1\t\t2\n3\t4\t5\n", "line 1: a value is missing"),
    "empty column": ("x,y\n1,\n2,\n", "line 2: a value is missing"),
    "column gap": ('1\n""\n2\n', "line 2: a value is missing"),
    "word": ("1,2\n3,n/a\n", "line 2: 'n/a' is not a number"),
    "first word": ("1,two,three\n3,4,5\n", "line 1: 'two' is not a number"),
    "first typo": ("1.2.3\n4\n", "line 1: '1.2.3' is not a number"),
    "spreadsheet error": ("1,2\n#N/A,3\n", "line 2: '#N/A' is not a number"),
    "nan": ("nan\n1\n", "line 1: 'nan' is not a number"),
    "overflow": ("1 1e999\n", "line 1: '1e999' is too large"),
    "underscore": ("1 2\n3 1_0\n", "line 2: '1_0' is not a number"),
    "footer": ("1,2\nend\n", "line 2: 'end' is not a number"),
    "two marks": ("1.5;2\n2,5;3\n", "line 2: '2,5' has a comma, but '1.5' in line 1"),
    "empty": ("", "no numbers"),
    "header only": ("x,y\n", "no numbers"),
    "binary": (bytes(range(256)), "neither text nor"),
    "Octave": ("# name: A\n# type: sparse matrix\n1 1 5\n", "Octave"),
    "workbook": (written(zipped, "xl/workbook.xml", ""), "save it as CSV"),
    "pickle": (pickle.dumps(A), "never loaded"),
    "object array": (written(np.save, np.array([{}])), "never loaded"),
    "object npz": (written(np.savez, np.array([{}])), "never loaded"),
    "complex": (written(np.save, 1j * A), "complex"),
    "infinite": (written(np.save, A * np.inf), "must be finite"),
    "short npy": (SAME["npy"][:-9], ""),
    "short mat": (SAME["sparse mat"][:-30], ""),
    "short gzip": (SAME["gzip"][:-9], "cannot be read"),
    "short market": (MARKET + ENTRIES[:-9], "Truncated"),
    "market word": (MARKET + ENTRIES.replace("-2", "2x"), "line 4: '1 2 2x' is not an entry"),
    "market index": (MARKET + "% c\n1 1 1\n2 1 5\n", "Line 4"),
    "both triangles": (SYMMETRIC + "2 2 2\n2 1 5\n1 2 5\n", r"both \(2, 1\) and \(1, 2\)"),
    "short triangle": (TRIANGLE + "2 2\n1\n2\n", "line 2: .* has 3 entries, not 2"),
    "oblong triangle": (TRIANGLE + "3 2\n1\n2\n3\n4\n5\n", "line 2: .* must be square"),
    "huge npy": (header_only((10**6, 10**6)), "8 TB of memory.*matrix-free"),
    "huge npz": (written(zipped, "A.npy", header_only((10**6, 10**6))), "8 TB of memory"),
    "huge market": (MARKET.replace("coordinate", "array") + "1000000 1000000\n", "8 TB"),
    "huge sparse": (MARKET + f"{10**12} {10**12} 1\n1 1 1\n", "TB of memory"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_fault_is_named_with_its_file(fault, saved):
    content, message = BROKEN[fault]
    source = saved(content)
    with pytest.raises(ValueError, match=f"^{re.escape(source)}.*{message}"):
        dense(source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,7\n3,9\n", "may be a row number and a value"),
        ("t,b\n5,1\n2,7\n3,9\n", "one row or column"),
        ("about 1\n2\n3\n", "line 2: its 2 numbers start here"),
    ],
)
def test_what_is_not_the_vector_is_refused(text, message, saved):
    with pytest.raises(ValueError, match=message):
        read_vector(saved(text), "b", 3)


def test_a_missing_file_and_a_folder(tmp_path):
    for source in (tmp_path / "absent.npy", tmp_path):
        with pytest.raises(ValueError, match=re.escape(str(source))):
            dense(str(source))


@pytest.mark.parametrize(
    "content",
    [
        written(np.savez, A=A, b=[1, 2]),
        written(scipy.io.savemat, {"A": A, "b": [1, 2]}),
        written(scipy.io.savemat, {"A": A, "b": [1.0, 2.0]}, format="4"),
    ],
    ids=["npz", "mat", "mat4"],
)
def test_variables_are_picked_by_name(content, saved):
    source = saved(content, "both.MAT")
    np.testing.assert_array_equal(dense(source + ":A"), A)
    assert read_vector(source + ":b", "b", 2).tolist() == [1, 2]
    with pytest.raises(ValueError, match="holds A, b; pick one"):
        dense(source)
    with pytest.raises(ValueError, match="no numeric array 'c', only A, b"):
        dense(source + ":c")


def test_a_column_is_picked_by_name(saved):
    source = saved("Log\nday;signal\nMon;1,5\nTue;2\n")
    assert read_vector(source + ":signal", "b", 2).tolist() == [1.5, 2]


def test_matlab_7_3(tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    path, S = tmp_path / "new.mat", sp.csc_array(A)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = A.T
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
        group = file.create_group("S")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
        group.update(data=S.data, ir=S.indices.astype("u8"), jc=S.indptr.astype("u8"))
    for name in "AS":
        np.testing.assert_array_equal(dense(f"{path}:{name}"), A)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r"7\.3 files need the package h5py"):
        dense(f"{path}:A")


@pytest.mark.parametrize("transparent", [False, True])
@pytest.mark.parametrize("shape", [(5, 7), (5, 7, 3)])
@pytest.mark.parametrize("bits", [8, 16])
def test_pictures_keep_every_bit(bits, shape, transparent, saved):
    levels = np.random.default_rng(0).integers(2**bits, size=shape)
    pixels = levels / (2**bits - 1)
    alpha = np.atleast_3d(pixels)[::-1, :, 0] if transparent else None
    source = saved(written(write_picture, Picture(pixels, bits, alpha), ".png"), "p.png")
    picture = read_image(source)
    assert picture.bits == bits
    np.testing.assert_array_equal(picture.pixels, pixels)
    np.testing.assert_array_equal(picture.alpha, alpha)
    if bits == 16 and len(shape) == 3:
        with Image.open(source) as independent:
            np.testing.assert_array_equal(np.asarray(independent)[..., :3], levels >> 8)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_a_tiff_keeps_sixteen_bits_of_colour(order, compressed, saved):
    levels = np.random.default_rng(0).integers(2**16, size=(5, 7, 3))
    data = levels.astype(order + "u2").tobytes()
    data = zlib.compress(data) if compressed else data
    tags = {256: 7, 257: 5, 258: 16, 259: 8 if compressed else 1, 262: 2, 273: 122, 277: 3}
    tags |= {278: 5, 279: len(data)}
    head = (b"II" if order == "<" else b"MM") + struct.pack(order + "HIH", 42, 8, len(tags))
    entries = b"".join(struct.pack(order + "HHIHH", k, 3, 1, v, 0) for k, v in tags.items())
    picture = read_image(saved(head + entries + bytes(4) + data, "p.tif"))
    np.testing.assert_array_equal(picture.pixels, levels / 65535)


def test_a_photograph_is_turned_upright(saved):
    exif = Image.Exif()
    exif[0x0112] = 6
    content = written(Image.new("RGB", (8, 4)).save, "JPEG", exif=exif)
    assert read_image(saved(content, "p.JPG")).pixels.shape == (8, 4, 3)
