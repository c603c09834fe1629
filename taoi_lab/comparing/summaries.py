"""A comparison's findings in sentences."""

from typing import TYPE_CHECKING

from taoi_gym.display.wording import plain
from taoi_gym.fleets.fleet import size_in_words
from taoi_lab.comparing import scoring
from taoi_lab.comparing.entries import Entry

if TYPE_CHECKING:
    from taoi_lab.comparing.results import Comparison

_BASELINES = {
    "always": "always transmitting",
    "pre-identification": "transmitting on each detection",
}
_MOST_NAMED = 3


def _average(entry: Entry) -> str:
    return f"{entry.best_known.average_cost:,.2f}" + " in simulation" * (not entry.exact)


def headline(comparison: "Comparison") -> str:
    system, best, entries = comparison.setup.scenario, comparison.best, comparison.entries
    (reference, _), built_in = best.reference, scoring.policy_names(system)
    first = min(
        entries, key=lambda entry: (not entry.keeps_limit, entry.name != "optimal", entry.gap)
    )
    measure = "cost, with energy," if system.energy_price else "TAoI"
    if comparison.setup.is_fleet:
        who = "the optimal policy" if first.exact else f"the best policy here, {plain(first.name)},"
        above = first.best_known.average_cost / best.lower_bound - 1
        text = f"For {size_in_words(system)}, {who} has an average TAoI of {_average(first)}, "
        text += f"which is {above:z.1%} above the lower bound"
    else:
        who = "planner's" if system.has_memory else "optimal"
        text = f"The {who} policy has an average {measure} of {_average(first)}"
        if simple := [entry for entry in entries if entry.name in _BASELINES and entry.keeps_limit]:
            saving = 1 - 1 / (1 + simple[0].gap)
            text += f", which is {saving:z.1%} below {_BASELINES[simple[0].name]}"
        else:
            text += ", and both of the paper's baselines exceed the duty cycle"
    theirs = [e for e in entries if e.name not in built_in and not e.deployed and e is not first]
    for entry in theirs[:_MOST_NAMED]:
        gap = f"is {entry.gap:z.2%} above the {reference}" + " in simulation" * (not entry.exact)
        text += f"; {plain(entry.name)} {gap if entry.keeps_limit else 'exceeds the duty cycle'}"
    return text + (", but max_age distorts that." if scoring.cap_problem(first.best_known) else ".")


def measures_notes(comparison: "Comparison") -> list[str]:
    """What a policy loses by minimising plain AoI, and why an interval is missing."""
    notes, system = [], comparison.setup.scenario
    within = [entry for entry in comparison.entries if entry.keeps_limit]
    freshest = min(
        within,
        key=lambda entry: (
            round(entry.measures(None)["average_aoi"], 9),
            entry.name != "always",
            entry.gap,
        ),
    )
    best = min(within, key=lambda entry: entry.gap)
    if (loss := (1 + freshest.gap) / (1 + best.gap) - 1) > 0:
        measure = "cost" if system.energy_price else "TAoI"
        notes.append(
            f"Of these policies, {plain(freshest.name)} has the lowest plain AoI, yet its "
            f"{measure} is {loss:.1%} above that of {plain(best.name)}."
        )
    for entry in comparison.entries:
        if reason := entry.measures(comparison.deadline).get("violation_note"):
            notes.append(f"? {plain(entry.name)}: {reason}.")
    return notes
