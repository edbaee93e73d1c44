"""`help()` on any public name gives its arguments, its result and an example."""

import importlib
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString
from places import MODULES


def public_things():
    for module_name in MODULES:
        module = importlib.import_module(f"queuetune.{module_name}")
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                yield f"{module_name}.{name}", thing


THINGS = dict(public_things())
CLASSES = {path: thing for path, thing in THINGS.items() if inspect.isclass(thing)}
FUNCTIONS = {path: thing for path, thing in THINGS.items() if path not in CLASSES}
PROTOCOLS = [each for each in CLASSES.values() if getattr(each, "_is_protocol", False)]


def sections(thing):
    return NumpyDocString(inspect.getdoc(thing) or "")


def described(doc):
    entries = [*doc["Parameters"], *doc["Other Parameters"], *doc["Attributes"]]
    names = (name for entry in entries if entry.desc for name in entry.name.split(","))
    return {name.strip().lstrip("*") for name in names}


def arguments(thing):
    names = inspect.signature(thing).parameters
    return {name for name in names if name != "self" and not name.startswith("_")}


def gaps_of_function(function):
    doc = sections(function)
    gaps = sorted(arguments(function) ^ described(doc))
    returns_nothing = inspect.signature(function).return_annotation in (None, "None")
    if not returns_nothing and not any(entry.desc for entry in doc["Returns"] + doc["Yields"]):
        gaps.append("Returns")
    return gaps if doc["Summary"] != [""] else ["Summary", *gaps]


def has_example(thing):
    return any(line.startswith(">>>") for line in sections(thing)["Examples"])


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_function_is_described(path):
    assert gaps_of_function(FUNCTIONS[path]) == []
    assert has_example(FUNCTIONS[path])


@pytest.mark.parametrize("path", CLASSES)
def test_a_class_is_described(path):
    """A method that a protocol describes in full needs only its summary."""
    cls = CLASSES[path]
    assert cls.__doc__ and not cls.__doc__.startswith(f"{cls.__name__}(")
    if cls not in PROTOCOLS and not issubclass(cls, Exception):
        fields = set().union(*(described(sections(each)) for each in cls.__mro__[:-1]))
        assert arguments(cls) - fields == set()
        assert has_example(cls)
    gaps = {}
    for name in vars(cls):
        member = getattr(cls, name, None)
        if name.startswith("_") or not (inspect.isroutine(member) or isinstance(member, property)):
            continue
        shared = cls not in PROTOCOLS and any(name in vars(each) for each in PROTOCOLS)
        if shared or not callable(member):
            gaps[name] = [] if inspect.getdoc(member) else ["Summary"]
        else:
            gaps[name] = gaps_of_function(member)
    assert {name: missing for name, missing in gaps.items() if missing} == {}
