"""Programs and scripts written for a release find every name, flag and key that they use."""

import json
import pickle

import pytest
from release import record


def released(name):
    """The entries of every release's file, by release and key."""
    tables = {r: json.loads((record.HERE / r / name).read_text()) for r in record.RELEASES}
    return {(r, key): value for r, table in tables.items() for key, value in table.items()}


INTERFACE, FLAGS, OUTPUTS = map(released, ("interface.json", "flags.json", "outputs.json"))


@pytest.fixture(scope="module")
def interface():
    return record.interface()


@pytest.fixture(scope="module")
def flags():
    return record.flags()


@pytest.mark.parametrize(("release", "name"), INTERFACE)
def test_names_keep_their_parameters_and_attributes(release, name, interface):
    then, now = INTERFACE[release, name], interface[name]
    assert set(then.get("attributes", ())) <= set(now.get("attributes", ()))
    if "defaults" in then:
        order = then["positional"].split()
        assert now["positional"].split()[: len(order)] == order
        optional = {k: v for k, v in then["defaults"].items() if v is not None}
        assert {k: now["defaults"].get(k) for k in optional} == optional
        assert then["defaults"].keys() <= now["defaults"].keys()
        required = {k for k, v in now["defaults"].items() if v is None}
        assert required <= then["defaults"].keys()


@pytest.mark.parametrize("release", record.RELEASES)
def test_pickles_find_the_functions_and_classes_that_they_name(release):
    for path, member in record.members():
        if "module" in INTERFACE.get((release, path), ()) and "." not in member.__qualname__:
            reference = f"c{INTERFACE[release, path]['module']}\n{path.rpartition('.')[2]}\n."
            assert pickle.loads(reference.encode()) is member, path


@pytest.mark.parametrize(("release", "command"), sorted({(r, f.split()[0]) for r, f in FLAGS}))
def test_commands_keep_their_flags(release, command, flags):
    for flag, now in flags.items():
        if flag.split()[0] == command and now["required"]:
            assert FLAGS[release, flag]["required"], flag
    for (number, flag), then in FLAGS.items():
        if (number, flag.split()[0]) == (release, command):
            now = flags[flag]
            assert (now["nargs"], now["default"]) == (then["nargs"], then["default"]), flag
            if now["choices"]:
                assert then["choices"] and set(then["choices"]) <= set(now["choices"]), flag


@pytest.mark.parametrize(("release", "command"), OUTPUTS)
def test_output_keeps_its_keys(release, command):
    now = record.output_keys(command)
    for place, keys in OUTPUTS[release, command].items():
        assert set(keys) <= set(now[place]), place
