"""Import this project's `agents` package, whose name other packages and folders also use."""

import importlib
import importlib.util
from pathlib import Path
from types import ModuleType

import taoi_gym
from taoi_gym import InputError


def import_agents(submodule: str = "") -> ModuleType:
    ours = Path(taoi_gym.__file__).resolve().parent.parent / "agents" / "__init__.py"
    spec = importlib.util.find_spec("agents")
    if spec is None:
        raise InputError("taoi-gym's package `agents` is missing; install taoi-gym again")
    found = spec.origin or next(iter(spec.submodule_search_locations or ()), "?")
    # A package of the same name can also be installed over ours, file by file.
    if Path(found).resolve() != ours or "TAoIMonitor" not in ours.read_text(encoding="utf-8"):
        raise InputError(
            f"another package named `agents` ({found}) hides taoi-gym's own. Rename it or take it "
            "off PYTHONPATH; if it is openai-agents, give taoi-gym a virtual environment of its own"
        )
    return importlib.import_module(f"agents.{submodule}".rstrip("."))
