"""The public names, signatures and flags, which every later release must keep.

After adding to them, run `python -m tests.test_interface > tests/interface.txt`. Lines may gain
optional keywords; nothing may go.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
from pathlib import Path

import click
import pytest

import netpl
from netpl._cli import main


def signature(function):
    """Names, kinds and defaults. Annotations may change freely."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]
    return str(inspect.Signature(parameters))


def describe_class(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value!r}" for member in kind)
        return
    if issubclass(kind, Exception):
        yield f"{name}: {', '.join(base.__name__ for base in kind.__bases__)}"
        return
    # Solutions are made by the solvers, so their constructors are not promised.
    is_result = hasattr(kind, "summary")
    yield name if is_result else name + signature(kind)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    for member in sorted({*dir(kind), *(field.name for field in fields)}):
        if not member.startswith("_"):
            found = getattr(kind, member, None)
            is_method = inspect.isfunction(found) or inspect.ismethod(found)
            yield f"{name}.{member}{signature(found) if is_method else ''}"


def describe_package(package):
    for member in sorted(package.__all__):
        found, name = getattr(package, member), f"{package.__name__}.{member}"
        if inspect.ismodule(found):
            yield from describe_package(found)
        elif inspect.isclass(found):
            yield from describe_class(name, found)
        else:
            yield name + signature(found)


def describe_command(name, command):
    flags = [flag for option in command.params for flag in option.opts + option.secondary_opts]
    yield " ".join([f"$ {name}", *sorted(flag for flag in flags if flag.startswith("-"))])
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in sorted(command.list_commands(context)):
            yield from describe_command(f"{name} {word}", command.get_command(context, word))


def interface():
    return [*describe_package(netpl), *describe_command("netpl", main)]


def test_the_interface_is_the_pinned_one():
    assert interface() == Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("name", ["netpl", *(f"netpl.{name}" for name in netpl._PACKAGES)])
def test_editors_and_type_checkers_see_every_public_name(name):
    package = importlib.import_module(name)
    statements = ast.walk(ast.parse(inspect.getsource(package)))
    imports = [each for each in statements if isinstance(each, ast.ImportFrom)]
    assert set(package.__all__) <= {alias.name for each in imports for alias in each.names}


if __name__ == "__main__":
    print("\n".join(interface()))
