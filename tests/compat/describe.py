"""Prints as JSON the exported names and the commands of whichever `alc_proto` it imports."""

import json
from importlib import import_module
from importlib.util import find_spec

import typer

import alc_proto
from alc_proto.cli.app import app


def parameters(command):
    """By every spelling of a flag, or by an argument's position."""
    context = command.context_class(command, **root.context_settings)
    everything = command.get_params(context)
    arguments = [each for each in everything if each.param_type_name == "argument"]
    options = [each for each in everything if each.param_type_name == "option"]
    named = {f"argument {position}": each for position, each in enumerate(arguments, 1)}
    named |= {flag: each for each in options for flag in (*each.opts, *each.secondary_opts)}
    return {
        name: {
            "takes_value": not getattr(each, "is_flag", False),
            "repeats": each.multiple or each.nargs == -1,
            "required": each.required,
            "variable": each.envvar,
            "choices": list(each.type_descriptor.choices or ()),
        }
        for name, each in named.items()
    }


root = typer.main.get_command(app)
commands = {"alc": root} | {f"alc {name}": command for name, command in root.commands.items()}
public = "alc_proto", "alc_proto.sim", "alc_proto.gateway"
modules = [import_module(name) for name in public if find_spec(name)]  # the first release has no gateway
description = {
    "file": alc_proto.__file__,
    "exports": {module.__name__: list(module.__all__) for module in modules},
    "commands": {name: parameters(command) for name, command in commands.items()},
}
print(json.dumps(description))
