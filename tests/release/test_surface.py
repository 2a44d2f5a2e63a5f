"""A program that was written against a release keeps working."""

import re
from pathlib import Path

from ambient_dask.project.registry import own_methods
from tests.release import stub
from tests.release.surface import surface

FIRST, LATER = Path(__file__).with_name("surface.txt").read_text().split("# Added after release 0.1.0\n")
PINNED = (FIRST + LATER).splitlines()


def test_nothing_that_was_released_is_gone_or_changed():
    assert sorted(set(PINNED) - set(surface())) == [], "Keep these: no line ever leaves surface.txt."


def test_nothing_becomes_public_by_accident():
    assert sorted(set(surface()) - set(PINNED)) == [], "Add these to surface.txt, if they are to stay for ever."


def test_each_key_that_a_released_table_has_gained_declares_its_old_value():
    """Without it, the new key would make all that is stored look stale."""
    for method in own_methods():
        released = re.findall(rf"^project {method.name}\.(\w+)", FIRST, re.MULTILINE)
        if released:
            assert set(method.table.model_fields) - set(released) == set(method.table.old_values()), method.name


def test_editors_see_the_functions_of_the_registry():
    assert stub.PATH.read_text() == stub.stub(), "Run `make stub`."
