"""`help` tells all about a public function: its signature is its table, and its example runs as it is printed."""

import doctest
import inspect
import re

import pytest

import ambient_dask as ad
from ambient_dask.project.registry import own_methods
from ambient_dask.synthetic import examples

FUNCTIONS = [name for name in ad.__all__ if not inspect.isclass(getattr(ad, name))]
WITH_TABLE = [name for name in FUNCTIONS if hasattr(getattr(ad, name), "table")]


def parameters(name):
    return inspect.signature(getattr(ad, name)).parameters


def section(name, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-{{3,}}$|\Z)", inspect.getdoc(getattr(ad, name)), re.M | re.S)
    assert found, f"{name} has no section {title}"
    return found[1]


@pytest.mark.parametrize("method", [method for method in own_methods() if method.table], ids=lambda method: method.name)
def test_each_table_has_a_function(method):
    assert method.table in [getattr(getattr(ad, name), "table", None) for name in method.functions_by_name()]


@pytest.mark.parametrize("name", WITH_TABLE)
def test_the_signature_has_each_key_of_the_table_with_its_default(name):
    for key, field in getattr(ad, name).table.model_fields.items():
        assert key in parameters(name)
        parameter = parameters(name)[key]
        if parameter.default is not parameter.empty:
            assert parameter.kind == parameter.KEYWORD_ONLY, key
            assert parameter.default == (None if field.default_factory else field.default), key


@pytest.mark.parametrize("name", WITH_TABLE)
def test_keywords_are_read_like_the_keys_of_a_project_file(name):
    function = getattr(ad, name)
    inputs = [{} for parameter in parameters(name).values() if parameter.default is parameter.empty]
    inputs = [examples.folder() / "archive"] if name == "read_records" else inputs
    key = next(
        key for key in function.table.model_fields if parameters(name)[key].kind == inspect.Parameter.KEYWORD_ONLY
    )
    with pytest.raises(ad.UsageError, match=rf"{key}x is not a known key.\nDid you mean {key}\?"):
        function(*inputs, **{f"{key}x": 1})
    with pytest.raises(ad.UsageError, match=rf"\.{key} has the wrong value"):
        function(*inputs, **{key.upper().replace("_", "-"): object()})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_is_named_typed_and_described(name):
    entries = re.findall(r"^(\w[\w, ]*)\n {4}\S", section(name, "Parameters"), re.M)
    assert [key for entry in entries for key in entry.split(", ")] == list(parameters(name))
    for parameter in parameters(name).values():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        assert parameter.annotation is not parameter.empty, parameter.name


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = section(name, "Examples")
    assert f"ad.{name}(" in text
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert any(step.want for step in example.examples), "The example should show a result."
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
