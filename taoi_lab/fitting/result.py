"""A fitted scenario, with what it rests on."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from taoi_gym import Scenario
from taoi_gym.display import wording
from taoi_gym.files.storage import PathLike
from taoi_lab.device.deployment import Deployment
from taoi_lab.fitting.estimates import Estimate, Resampled
from taoi_lab.scenario_files import ScenarioFile, write_scenario_file

HEADING = "A scenario from `taoi fit`."
#: The kinds of warning, from the most important down.
READING, PREDICTION, MODEL, SAMPLE_SIZE = range(4)
_OF_RUNS = ("target_run", "signal_hold")


class Ranked(str):
    """A warning of some kind. One that is a plain string is about the model."""

    kind = MODEL


def ranked(kind: int, text: str) -> str:
    warning = Ranked(text)
    warning.kind = kind
    return warning


def _digits(value: float) -> str:
    return f"{value:.2e}" if 0 < value < 1e-3 else f"{value:.4f}"


@dataclass
class Fit:
    """What `fit` returns. `notes` open with what was read as what, and `warnings` with the one
    that matters most."""

    scenario: Scenario
    estimates: dict[str, Estimate] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: What replay and export need: score_edges, named columns, and what was fitted on.
    reading: dict[str, Any] = field(default_factory=dict)
    #: The packets `sent` and `delivered`, the same for each of `devices`, and rows `set_aside`.
    link: dict[str, Any] | None = None
    #: In a scene with memory, the most frames in a row without a target.
    longest_gap: int = 0
    deployment: Deployment = field(default_factory=Deployment)
    #: The exact cost of the scenario's optimal policy, and its cost replayed on the fitted rows.
    predicted_cost: float | None = None
    replayed_cost: float | None = None

    def override(self, fields: dict[str, Any]) -> None:
        """Set fields by hand, in place of their estimates."""
        self.scenario = self.scenario.replace(**fields)
        kept = self.scenario.to_dict().keys() - fields.keys()
        if dropped := [name for name in self.estimates if name.split("[")[0] not in kept]:
            self.notes.append(f"The values given replace the estimates of {', '.join(dropped)}.")
        self.estimates = {k: e for k, e in self.estimates.items() if k not in dropped}

    def table(self) -> wording.Table:
        rows = [
            [
                name,
                _digits(e.value),
                " to ".join(map(_digits, e.interval)),
                f"{e.runs:,} runs"
                if name in _OF_RUNS and isinstance(e, Resampled)
                else f"{e.count:,} of {e.total:,}",
            ]
            for name, e in self.estimates.items()
        ]
        return wording.Table(["Field", "Estimate", "95% interval", "Counted"], rows, (1, 2, 3))

    def _repr_html_(self) -> str:
        notes = [*self.notes, *(f"Warning: {text}" for text in self.warnings)]
        return wording.as_html(self.table(), wording.scenario(self.scenario), notes)

    def save(self, path: PathLike) -> None:
        """Write commented TOML, for --scenario."""
        comments = {}
        for item in dataclasses.fields(Scenario):
            found = [
                str(e) for name, e in self.estimates.items() if name.split("[")[0] == item.name
            ]
            comments[item.name] = f"{item.metadata['help']} ({' | '.join(found) or 'not fitted'})"
        heading = [HEADING, *self.notes, *(f"Warning: {w}" for w in self.warnings)]
        write_scenario_file(
            Path(path),
            ScenarioFile(self.scenario, self.reading, self.deployment),
            heading,
            comments,
        )
