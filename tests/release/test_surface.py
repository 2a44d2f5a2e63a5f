"""A program that was written against a release keeps working."""

from pathlib import Path

from tests.release import stub
from tests.release.surface import surface

PINNED = Path(__file__).with_name("surface.txt").read_text().splitlines()


def test_nothing_that_was_released_is_gone_or_changed():
    assert sorted(set(PINNED) - set(surface())) == [], "Keep these: no line ever leaves surface.txt."


def test_nothing_becomes_public_by_accident():
    assert sorted(set(surface()) - set(PINNED)) == [], "Add these to surface.txt, if they are to stay for ever."


def test_editors_see_the_functions_of_the_registry():
    assert stub.PATH.read_text() == stub.stub(), "Run `make stub`."
