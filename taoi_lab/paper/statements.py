"""The statements of Section V, checked on the exact curves of its figures."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import planners
from taoi_gym import Scenario
from taoi_lab.comparing import scoring
from taoi_lab.paper.experiments import ERRORS, LINK, NETWORKS, PACKETS, PANELS, TARGETS, Series
from taoi_lab.paper.results import ALWAYS, OPTIMAL, POLICIES, PRE, SINGLE, Results
from taoi_lab.paper.verdicts import Case, Claim, at_least, equal

Cases = Callable[[str], Iterator[Case]]
Judge = Callable[[float, float, str], Case]

_SIGNIFICANT, _SLIGHT = 0.01, 0.05


def _lower(first: float, second: float, text: str) -> Case:
    return Case(second / first - 1, text)


def _significantly_lower(first: float, second: float, text: str) -> Case:
    return at_least(second / first - 1 - _SIGNIFICANT, text)


def _slightly_lower(first: float, second: float, text: str) -> Case:
    return Case(min(second / first - 1, 1 + _SLIGHT - second / first), text)


class _Checks:
    """Each method returns a claim's cases, as a function of the objective."""

    def __init__(self, results: Results) -> None:
        self._results = results

    def pairs(
        self,
        series: Series,
        judge: Judge,
        firsts: Sequence[str],
        seconds: Sequence[str],
        part: slice = slice(None),
    ) -> Cases:
        """Each policy of `firsts` against each of `seconds`, at each point of a series."""

        def cases(objective: str) -> Iterator[Case]:
            for names in itertools.product(firsts, seconds):
                first, second = (
                    self._results.curve(series, objective, name)[part] for name in names
                )
                for x, a, b in zip(series.xs[part], first, second, strict=True):
                    yield judge(
                        a, b, f"{series.variable} = {x}: {names[0]} {a:.4f}, {names[1]} {b:.4f}"
                    )

        return cases

    def trend(
        self, many: Sequence[Series], judge: Judge, policies: Sequence[str], step: int = 1
    ) -> Cases:
        """Each point of a policy's curve against the one before it, or after it if `step` is -1."""

        def cases(objective: str) -> Iterator[Case]:
            for series, policy in itertools.product(many, policies):
                points = list(
                    zip(series.xs, self._results.curve(series, objective, policy), strict=True)
                )
                for (x, a), (y, b) in itertools.pairwise(points[::step]):
                    yield judge(
                        b, a, f"{policy}: {a:.4f} at {series.variable} = {x}, {b:.4f} at {y}"
                    )

        return cases

    def growing_lead(self, series: Series, step: int) -> Cases:
        def cases(objective: str) -> Iterator[Case]:
            curves = {name: self._results.curve(series, objective, name) for name in POLICIES}
            for policy in (OPTIMAL, SINGLE):
                leads = (np.minimum(curves[ALWAYS], curves[PRE]) - curves[policy]).round(9) + 0
                for (x, a), (y, b) in itertools.pairwise(
                    list(zip(series.xs, leads, strict=True))[::step]
                ):
                    text = f"{a:.4f} at {series.variable} = {x}, {b:.4f} at {y}"
                    yield Case(b - a, f"the lead of {policy} over the better baseline is {text}")

        return cases

    def six(self, policy: str, part: slice = slice(None)) -> Cases:
        def cases(objective: str) -> Iterator[Case]:
            for row in self._results.rows(ERRORS, objective, policy)[part]:
                text = f"p_A = p_B = {row['x']}, with thresholds {row['thresholds']}"
                yield Case(1 if row["thresholds"] == [6, 6] else -1, text)

        return cases

    def varies_less(
        self, *pairs: tuple[tuple[Series, str], tuple[Series, str]], part: slice = slice(None)
    ) -> Cases:
        def cases(objective: str) -> Iterator[Case]:
            for pair in pairs:
                spans = [
                    float(np.ptp(self._results.curve(s, objective, name)[part])) for s, name in pair
                ]
                texts = [
                    f"{name} varies by {span:.3f} with {s.variable}"
                    for (s, name), span in zip(pair, spans, strict=True)
                ]
                yield Case(
                    spans[1] - spans[0],
                    f"q = {pair[0][0].points[0]['target_prob']}: {', and '.join(texts)}",
                )

        return cases


def _optimal_on_lossy_link(baseline: str, **fields: Any) -> Cases:
    def cases(objective: str) -> Iterator[Case]:
        for success in (1, 0.98, 0.9):
            scenario = Scenario(**fields).replace(objective=objective, packet_success=success)
            best = planners.solve(scenario).average_taoi
            other = planners.evaluate(scenario, scoring.built_in(baseline, scenario)).average_taoi
            yield equal(best, other, f"p_u = {success}: optimal {best:.4f}, {baseline} {other:.4f}")

    return cases


def claims(results: Results) -> list[Claim]:
    c = _Checks(results)
    first, rest, last = slice(1), slice(1, None), slice(-1, None)
    rare_a, rare_b, common_a, common_b = PANELS
    by_figure: dict[str, dict[str, Cases]] = {
        "networks": {
            "The optimum is significantly (1% or more) below all other policies.": c.pairs(
                NETWORKS, _significantly_lower, [OPTIMAL], POLICIES[1:]
            ),
            "With LeNet, single-threshold beats pre-identification.": c.pairs(
                NETWORKS, _lower, [SINGLE], [PRE], first
            ),
            "From AlexNet on, pre-identification beats single-threshold.": c.pairs(
                NETWORKS, _lower, [PRE], [SINGLE], rest
            ),
            "Always-transmit does not depend on the network.": c.trend([NETWORKS], equal, [ALWAYS]),
        },
        "T_u": {
            "The lead of both proposed policies grows with T_u.": c.growing_lead(PACKETS, 1),
            "Single-threshold stays slightly (at most 5%) above the optimum.": c.pairs(
                PACKETS, _slightly_lower, [OPTIMAL], [SINGLE]
            ),
            "At T_u = 1, always-transmit is optimal.": c.pairs(
                PACKETS, equal, [OPTIMAL], [ALWAYS], first
            ),
            "Above T_u = 4, always-transmit is the worst.": c.pairs(
                PACKETS, _lower, [OPTIMAL, SINGLE, PRE], [ALWAYS], slice(4, None)
            ),
        },
        "p_u": {
            "Every policy improves as p_u rises.": c.trend([LINK], _lower, POLICIES),
            "The lead of both proposed policies grows as p_u falls.": c.growing_lead(LINK, -1),
        },
        "p_A = p_B": {
            "Always-transmit and single-threshold are constant.": c.trend(
                [ERRORS], equal, [ALWAYS, SINGLE]
            ),
            "The single threshold stays at 6.": c.six(SINGLE),
            "Pre-identification improves as the error rates fall.": c.trend(
                [ERRORS], _lower, [PRE], -1
            ),
            "Without errors, pre-identification is optimal at p_u = 1.": c.pairs(
                ERRORS, equal, [OPTIMAL], [PRE], first
            ),
            "The same on a lossy link (a generalisation).": _optimal_on_lossy_link(
                PRE, false_positive=0, false_negative=0
            ),
            "At error rates of 0.5, single-threshold is optimal.": c.pairs(
                ERRORS, equal, [OPTIMAL], [SINGLE], last
            ),
            "At error rates of 0.5, both optimal thresholds are 6.": c.six(OPTIMAL, last),
        },
        "q": {
            "Every policy improves as q rises.": c.trend([TARGETS], _lower, POLICIES),
            "At q = 1, always-transmit is optimal at p_u = 1.": c.pairs(
                TARGETS, equal, [OPTIMAL], [ALWAYS], last
            ),
            "The same on a lossy link (a generalisation).": _optimal_on_lossy_link(
                ALWAYS, target_prob=1
            ),
            "Pre-identification is worse than both proposed policies.": c.pairs(
                TARGETS, _lower, [OPTIMAL, SINGLE], [PRE]
            ),
            "With p_A = 1 − p_B, single-threshold equals the optimum.": c.pairs(
                TARGETS, equal, [OPTIMAL], [SINGLE]
            ),
        },
        "p_A or p_B": {
            "Always-transmit and single-threshold are constant in each panel.": c.trend(
                PANELS, equal, [ALWAYS, SINGLE]
            ),
            # The caption does not give the range of the error rates, and the verdict depends on it.
            "At q = 0.1, p_A affects pre-identification more (rates to 0.5).": c.varies_less(
                ((rare_b, PRE), (rare_a, PRE)), part=slice(6)
            ),
            "The same for rates up to 0.9.": c.varies_less(((rare_b, PRE), (rare_a, PRE))),
            "At q = 0.9, p_B affects pre-identification more.": c.varies_less(
                ((common_a, PRE), (common_b, PRE))
            ),
            "The optimum is stable: it varies less than pre-identification.": c.varies_less(
                *(((panel, OPTIMAL), (panel, PRE)) for panel in PANELS)
            ),
        },
    }
    return [
        Claim(f"Section V, {figure}", statement, cases)
        for figure, statements in by_figure.items()
        for statement, cases in statements.items()
    ]
