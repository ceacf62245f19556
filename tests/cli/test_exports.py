"""Files as instruments, spreadsheets and netCDF write them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lstrs._cli.files.read import read_matrix, read_vector
from lstrs._cli.files.spelling import NAN

Y = [1.5, 2.5, 3.5]


@pytest.fixture
def read(tmp_path):
    def read(text, name="", length=None, decimal=None, **options):
        """The values, and the warnings."""
        if text is not None:
            (tmp_path / "file").write_bytes(text.encode())
        source = f"{tmp_path}/file{name and ':'}{name}"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if length:
                values = read_vector(source, "b", length, decimal, **options)
            else:
                values = read_matrix(source, "A", decimal)
        return values, [str(warning.message) for warning in caught]

    return read


@pytest.mark.parametrize("name", ["", "1", "Sum"])
@pytest.mark.parametrize("decimal", ["point", "comma"])
@pytest.mark.parametrize("top", [1450.75, 3e6])
@pytest.mark.parametrize("rows", [3, 20_000])
def test_one_column_with_grouped_thousands(read, rows, top, decimal, name):
    values = np.linspace(7.05, top, rows).round(2)
    text = "3 May\nSum\n" + "".join(f"{value:,.2f}\n" for value in values)
    text = text.translate(str.maketrans(",.", ".,")) if decimal == "comma" else text
    assert_array_equal(read(text, name, rows, None if name else decimal)[0], values)


def test_grouped_thousands_that_may_be_two_columns(read):
    text = "1.450,75\n2.300,25\n"
    assert read(text, "1", 2, "comma")[0].tolist() == [1450.75, 2300.25]
    assert read(text, "1", 2, "point")[0].tolist() == [1.45, 2.3]
    assert read(text, "", 2)[0].tolist() == [1450.75, 2300.25]
    assert read(text, "2", 2)[0].tolist() == [75, 25]
    assert read("t,n\n" + text, "1", 2)[0].tolist() == [1.45, 2.3]
    with pytest.raises(ValueError, match=r"thousands.*--decimal"):
        read(text, "1", 2)
    values, (note,) = read(text)
    assert values.shape == (2, 2) and "thousands" in note
    assert read("1,450.75\n2,300.25\n", "", 2)[0].tolist() == [1450.75, 2300.25]


EXPORTS = {
    "header ends in a tab": ("run time\tcell volts\t\n0.5\t1.5\n1\t2.5\n2\t3.5\n", "cell volts"),
    "and lacks the index": ("y,z,\n0,1.5,7\n1,2.5,8\n2,3.5,9\n", "y"),
    "and so do the rows": ("z;y;\n1;7;1.5;\n2;8;2.5;\n3;9;3.5;\n", "y"),
    "and names the index": ("n,y,\n0,1.5,7\n1,2.5,8\n2,3.5,9\n", "y"),
    "over remarks": ("day,y,\n1,1.5,ok\n2,2.5,\n3,3.5,ok\n", "y"),
    "words first": ("a b y\noff off 1.5\n1 1 2.5\n2 2 3.5\n", "y"),
    "words first, by number": ("off off 1.5\n1 1 2.5\n2 2 3.5\n", "3"),
    "words last": ("a,b,y\n1,1,1.5\n2,2,2.5\noff,off,3.5\nTotal,3,7.5\n", "y"),
    "a remark that fits": ("t,y,e\n1,1.5,0\n2,2.5,0\n3,3.5,0\nMax,3.5,mV\n", "y"),
    "a title that fits": ("Run 7 today\n1 1.5 0\n2 2.5 0\n3 3.5 0\n", "2"),
    "padded header": ("Device 1\0\0\nt;y\0\0\n\0\0\x001;1.5\n2;2.5\n3;3.5\n\0\0", "y"),
    "count": ("t\ty\n3\n1\t1.5\n2\t2.5\n3\t3.5\n", "y"),
    "count above labels": ("3\nMon,1.5\nTue,2.5\nWed,3.5\n", "2"),
    "numbered columns": ("0,1\n0.1,1.5\n0.2,2.5\n0.3,3.5\n", "2"),
    "count of a vector": ("3\n1.5\n2.5\n3.5\n", ""),
    "units beside text": ("t,y,note\n1/s,-,\n1,1.5,ok\n2,2.5,ok\n3,3.5,late\n", "y"),
    "line breaks": ('t,"the\nnote",y\n1,"a\n\n# ""b"", 2",1.5\n2,ok,2.5\n3,"c\nd",3.5\n', "y"),
    "ditto marks": ('t,y,note\n1,1.5,ok\n2,2.5,"\n3,3.5,"\n', "y"),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export(read, form):
    assert read(*EXPORTS[form], 3)[0].tolist() == Y


@pytest.mark.parametrize("top", ["3\n", "3\nt y\n", "t y\n3\n"])
def test_a_count_above_a_matrix(read, top):
    assert read(top + "1 1.5\n2 2.5\n3 3.5\n")[0].tolist() == [[1, 1.5], [2, 2.5], [3, 3.5]]


@pytest.mark.parametrize("footer", ["End of data", "END", "[EOF]", "Done."])
def test_a_vector_that_starts_with_zero_above_a_footer(read, footer):
    assert read(f"y\n0\n1.5\n2.5\n{footer}\n", "", 3)[0].tolist() == [0, 1.5, 2.5]


@pytest.mark.parametrize("rows", [9, 30_000])
@pytest.mark.parametrize("worded", [(0, 0.3), (0, 0.8), (0.3, 0.6), (0.6, 1)])
def test_words_in_other_columns_drop_no_rows(read, rows, worded):
    cells = ["off off" if worded[0] <= k / rows < worded[1] else f"{k} {k}" for k in range(rows)]
    text = "a b y\n" + "".join(f"{others} {k}.5\n" for k, others in enumerate(cells))
    assert_array_equal(read(text, "y")[0].ravel(), np.arange(rows) + 0.5)


@pytest.mark.parametrize("earlier", ["p,q\n" + "1,2\n" * 2, "p,q,r\n" + "1,2,3\n" * 40])
def test_an_earlier_table_gives_one_warning(read, earlier):
    values, (note,) = read(earlier + "Sweep\nt,y\n1,1.5\n2,2.5\n3,3.5\n", "y", 3)
    assert values.tolist() == Y and "lines 2 to" in note


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4\n1 1.5\n2 2.5\n3 3.5\n", "line 1: the lone 4"),
        ("1 1.5\n2 2\0\0\0\n4 4.5\n", "line 2 has NUL bytes"),
        ("1 1.5\n\0\0\x004 4.5\n", "line 2 has NUL bytes"),
    ],
)
def test_lost_rows_are_noticed(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_classic_netcdf_is_refused_by_name(read):
    with pytest.raises(ValueError, match="classic netCDF"):
        read("CDF\x01\0\0\0\0")


JCAMP = "##TITLE=film\n##JCAMP-DX=4.24\n##XFACTOR=2\n##YFACTOR=0.1 $$ scaled\n##NPOINTS=3\n"
PAIRS = JCAMP + "##XYPOINTS=(XY..XY)\n1, 15; 2, -25\n3,35\n##END=\n"
EVEN = JCAMP + "##FIRSTX=2\n##LASTX=6\n##XYDATA=(X++(Y..Y))\n1 15-25\n3+35\n##END=\n"


@pytest.mark.parametrize("text", [PAIRS, EVEN, "$$ exported\n" + PAIRS])
def test_a_jcamp_spectrum_is_scaled(read, text):
    assert_allclose(read(text)[0], [[2, 1.5], [4, -2.5], [6, 3.5]])
    assert_allclose(read(text, "y", 3)[0], [1.5, -2.5, 3.5])


@pytest.mark.parametrize(
    "text", [EVEN.replace("1 15-25", "1A5b5"), EVEN.replace("3+35", ""), PAIRS + PAIRS]
)
def test_other_jcamp_files_are_refused_by_name(read, text):
    with pytest.raises(ValueError, match="JCAMP-DX"):
        read(text)


@pytest.mark.parametrize(
    ("stored", "attributes", "meant"),
    [
        (np.int16([-2, 30000]), {"scale_factor": [2], "add_offset": 0.5}, [-3.5, 60000.5]),
        (np.int8([10, -56]), {"_Unsigned": np.bytes_("true")}, [10, 200]),
        (np.array([-2, -1], ">i2"), {"_Unsigned": "true", "_FillValue": -1}, [65534, np.nan]),
        (np.int16([4, -999]), {"scale_factor": 0.5, "_FillValue": -999}, [2, np.nan]),
        (np.float32([4, -99.9]), {"missing_value": -99.9}, [4, np.nan]),
        (np.float32([4, 9.96921e36]), {}, [4, np.nan]),
    ],
)
def test_packed_hdf5_data(read, tmp_path, stored, attributes, meant):
    with pytest.importorskip("h5py").File(tmp_path / "file", "w") as file:
        file["v"] = stored
        file["v"].attrs.update(attributes)
    assert_array_equal(read(None, "v", 2, special=NAN)[0], meant)
    if np.isnan(meant).any():
        with pytest.raises(ValueError, match=r"first at \[1\], are gaps.*--weights"):
            read(None, "v", 2)
