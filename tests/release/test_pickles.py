"""Objects pickled by a release load, and hold what they held."""

import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import pytest
from release import record

import lstrs

SAVED = {
    f"{release} {name}": entry
    for release in record.RELEASES
    for name, entry in pickle.loads((record.HERE / release / "objects.pickle").read_bytes()).items()
}


def first_module(data):
    """The module that unpickling imports first."""
    return next(text for _, text, _ in pickletools.genops(data) if isinstance(text, str))


def assert_holds(now, then, place):
    if isinstance(then, dict):
        for key, item in then.items():
            assert_holds(now[key], item, f"{place}.{key}")
    elif isinstance(then, list):
        for k, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}[{k}]")
    elif isinstance(then, float):
        # An operator's product is computed afresh, with sums that cancel.
        rounding = 1e-13 if ".A v" in place or ".A' u" in place else 0
        assert now == pytest.approx(then, rel=1e-14, abs=rounding, nan_ok=True), place
    else:
        assert now == then, place


@pytest.mark.parametrize("name", SAVED)
def test_a_pickle_holds_what_it_held(name):
    kind, data, contents = SAVED[name]
    loaded = pickle.loads(data)
    assert type(loaded).__name__ == kind
    assert repr(loaded)
    # This reads every attribute of the present class, so a new field must have a default.
    assert_holds(record.contents(loaded), contents, name)
    assert_holds(record.contents(pickle.loads(pickle.dumps(loaded))), contents, name)


@pytest.mark.parametrize("release", record.RELEASES)
def test_an_integer_seed_gives_the_numbers_that_it_gave(release):
    for name, made in record.seeded():
        loaded = pickle.loads(SAVED[f"{release} {name}"][1])
        now, then = getattr(made, "g", made), getattr(loaded, "g", loaded)
        assert now == pytest.approx(then, rel=1e-12, abs=1e-14), name


@pytest.mark.parametrize("module", sorted({first_module(data) for _, data, _ in SAVED.values()}))
def test_pickles_load_where_nothing_is_imported_yet(module):
    group = [(kind, data) for kind, data, _ in SAVED.values() if first_module(data) == module]
    code = (
        "import pickle, sys\n"
        "for data in pickle.load(sys.stdin.buffer): print(type(pickle.loads(data)).__name__)"
    )
    run = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps([data for _, data in group]),
        capture_output=True,
        cwd=Path(lstrs.__file__).parents[1],
    )
    assert run.stdout.decode().split() == [kind for kind, _ in group], run.stderr.decode()
