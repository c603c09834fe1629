"""What people do with the environment, planners and agents: compare, fit, export and sweep."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from taoi_lab.comparing.comparison import compare
    from taoi_lab.comparing.results import Comparison
    from taoi_lab.device.deployment import Deployment
    from taoi_lab.device.exporting import export
    from taoi_lab.fitting.fitting import fit
    from taoi_lab.fitting.replay import load_recording
    from taoi_lab.fitting.result import Fit
    from taoi_lab.logs.reading import Logs
    from taoi_lab.scenario_files import load_scenario
    from taoi_lab.sweeps.running import Sweep, sweep

__all__ = [
    "Comparison",
    "Deployment",
    "Fit",
    "Logs",
    "Sweep",
    "compare",
    "export",
    "fit",
    "load_recording",
    "load_scenario",
    "sweep",
]

# Imported on first use, so that each command loads only what it needs.
_MODULES = {
    "Comparison": "comparing.results",
    "Fit": "fitting.result",
    "Sweep": "sweeps.running",
    "Deployment": "device.deployment",
    "Logs": "logs.reading",
    "compare": "comparing.comparison",
    "export": "device.exporting",
    "fit": "fitting.fitting",
    "load_recording": "fitting.replay",
    "load_scenario": "scenario_files",
    "sweep": "sweeps.running",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'taoi_lab' has no attribute {name!r}")
    return getattr(importlib.import_module(f"taoi_lab.{_MODULES[name]}"), name)
