"""The `taoi` command. Each subcommand is a module with `Flags` and `run`, imported when called."""

import atexit
import gc
import importlib
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

COMMANDS = {
    "solve": "Find the optimal policy and its exact average, or schedule a fleet",
    "train-ppo": "Train Stable-Baselines3's PPO, for one device or a fleet",
    "train-dqn": "Train Stable-Baselines3's DQN",
    "compare": "Score planners, baselines and agents against the optimum",
    "train-classifier": "Train the device's image classifier",
    "reproduce": "Make the paper's figures and check its claims",
    "fit": "Estimate a scenario from logs of frames and of a link",
    "example": "Write made-up logs for trying the command fit",
    "export": "Write a policy as a C header, a Python module or JSON",
    "sweep": "Run a grid of scenarios, policies and seeds",
}

#: For so long, a quick command solves small problems without waiting for the compiler.
_SECONDS_UNCOMPILED = 4


def collect_seldom() -> None:
    """For a process of our own. Loading numba or torch creates so many objects that collecting
    them, on the way and at exit, would take a quarter of a quick command's time."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def launch(*command: str) -> int:
    """`main` as a process of its own. A script gives the `command` that it stands for."""
    arguments = [*command, *sys.argv[1:]]
    collect_seldom()
    if arguments[:1] in (["solve"], ["compare"], ["export"]):
        from planners.chains.first_use import Allowance

        Allowance.seconds = _SECONDS_UNCOMPILED
    return main(arguments)


def _usage() -> str:
    lines = [f"  {name:<18}{text}" for name, text in COMMANDS.items()]
    return "\n".join(
        [
            "usage: taoi COMMAND [OPTIONS]\n",
            "Task-oriented Age of Information: exact planners, and agents scored against them.\n",
            *lines,
            "\nTo start, try `taoi solve`, and then `taoi compare`.",
            "`taoi COMMAND --help` lists a command's options, and `taoi --version` the version.",
        ]
    )


def _run(arguments: Sequence[str]) -> int:
    from taoi_gym.display.console import command_line
    from taoi_gym.errors import choice
    from taoi_lab.commands.parsing import parse
    from taoi_lab.logs.questions import Question

    name = choice("command", arguments[0], COMMANDS)
    module = importlib.import_module(f"taoi_lab.commands.{name.replace('-', '_')}")
    flags = parse(module.Flags, arguments[1:], f"taoi {name}", f"{COMMANDS[name]}.")
    command = command_line("taoi", *arguments)
    try:
        return module.run(flags, command) or 0
    except Question as question:
        question.command = ["taoi", *arguments]
        raise


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 on success, 1 if some jobs failed, 2 on bad input, 130 after Ctrl-C."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if not arguments or arguments[0] in ("-h", "--help", "--version"):
        print(version("taoi-gym") if "--version" in arguments else _usage())
        return 0

    from taoi_gym.display.console import tolerate_encodings
    from taoi_gym.errors import ON_COMMAND_LINE, InputError
    from taoi_lab.commands.terminal import say

    tolerate_encodings()
    before = ON_COMMAND_LINE.set(True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return _run(arguments)
    except InputError as error:
        say(f"error: {error}")
    except OSError as error:
        path = error.filename2 or error.filename
        say(f"error: cannot use {path}: {error.strerror}" if path else f"error: {error}")
    except KeyboardInterrupt:
        hint = {"train": "; add --resume to go on", "sweep": "; run it again to go on"}
        say(f"interrupted{hint.get(arguments[0].partition('-')[0], '')}")
        return 130
    finally:
        ON_COMMAND_LINE.reset(before)
    return 2
