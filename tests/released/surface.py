"""The public names with their parameters, and the flags of each command, as plain data."""

import argparse
import contextlib
import dataclasses
import inspect
from unittest import mock

import metricopt as mo
from metricopt.cli import arguments


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith(("metricopt", "reductions"))


def signatures():
    """By dotted name: the parameters of a function, or None for an attribute."""
    things = {name: getattr(mo, name) for name in mo.__all__}
    for module in (mo.sets, mo.plot):
        own = getattr(module, "__all__", None) or [
            name for name, thing in vars(module).items() if getattr(thing, "__module__", "") == module.__name__
        ]
        things |= {f"{module.__name__[10:]}.{name}": getattr(module, name) for name in own if name[0] != "_"}
    found = {}
    for name, thing in things.items():
        found[name] = _parameters(thing)
        for parent in filter(_is_ours, reversed(thing.__mro__)) if inspect.isclass(thing) else ():
            fields = dataclasses.fields(parent) if dataclasses.is_dataclass(parent) else ()
            for member, value in ({field.name: None for field in fields} | dict(vars(parent))).items():
                if member[0] != "_":
                    found[f"{name}.{member}"] = _parameters(value) if inspect.isfunction(value) else None
    return found


def flags():
    """By command and flag: how many values it takes."""
    spy = mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit)
    with spy as parse, contextlib.suppress(SystemExit):
        arguments.parse([])
    commands = parse.call_args.args[0]._subparsers._group_actions[0].choices
    return {
        f"{name} {flag}": action.nargs
        for name, command in commands.items()
        for action in command._actions
        for flag in action.option_strings
    }
