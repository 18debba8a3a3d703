"""Prints, as JSON, all that a program can name in the Tocsin that is installed beside this Python.

It is run by a release's Python and by today's, so it finds what it needs through entry points alone.
"""

import argparse
import dataclasses
import inspect
import json
from contextlib import suppress
from importlib.metadata import entry_points
from typing import get_args
from unittest import mock

import msgspec

import bridges


def root_parser():
    (script,) = entry_points(group="console_scripts", name="tocsin")
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse_args:
        parse_args.side_effect = SystemExit
        with suppress(SystemExit):
            script.load()([])
    return parse_args.call_args.args[0]


def argument(action):
    return {
        "nargs": action.nargs,
        "required": action.required,
        "default": repr(action.default),
        "choices": None if action.choices is None else [str(choice) for choice in action.choices],
    }


def commands(parser, words=()):
    """Each command's options by their spelling, and its other arguments by their place."""
    arguments = {}
    place = 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from commands(inner, (*words, name))
        elif action.option_strings:
            arguments |= dict.fromkeys(action.option_strings, argument(action))
        else:
            place += 1
            arguments[f"argument {place}"] = argument(action)
    yield " ".join(words), arguments


def parameters(function):
    return [
        {"name": one.name, "kind": one.kind.name, "default": repr(one.default)}
        for one in inspect.signature(function).parameters.values()
    ]


def members(thing):
    found = {}
    for name, member in inspect.getmembers(thing):
        if name.startswith("_"):
            continue
        if getattr(member, "__isabstractmethod__", False):
            # The plugin writes it, with names of its own choice, and the node calls it by place.
            unnamed = [
                {"name": "", "kind": "POSITIONAL_ONLY", "default": one["default"]}
                for one in parameters(member)
            ]
            found[name] = {"async": inspect.iscoroutinefunction(member), "parameters": unnamed}
        elif inspect.isfunction(member):
            found[name] = {"async": inspect.iscoroutinefunction(member), "parameters": parameters(member)}
        else:
            found[name] = {"async": False, "parameters": []}
    if dataclasses.is_dataclass(thing):
        found["fields"] = {"async": False, "parameters": parameters(thing)}
    return found


def settings(plugin):
    bases = (base for parent in plugin.__mro__ for base in vars(parent).get("__orig_bases__", ()))
    shape = next(shape for base in bases for shape in get_args(base) if isinstance(shape, type))
    return msgspec.json.schema(shape)


if __name__ == "__main__":
    names = {name: getattr(bridges, name) for name in bridges.__all__}
    surface = {
        "commands": dict(commands(root_parser())),
        "names": {name: members(thing) if inspect.isclass(thing) else {} for name, thing in names.items()},
        "kinds": {plugin.name: settings(plugin.load()) for plugin in entry_points(group="tocsin.bridges")},
    }
    print(json.dumps(surface))
