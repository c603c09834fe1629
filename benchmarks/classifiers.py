"""The networks and their confidence on CIFAR-10, as the tables of docs/images.md.

python benchmarks/classifiers.py --images ROOT [--weights runs]
"""

import timeit
from pathlib import Path

import numpy as np
import torch
import tyro

import planners
from taoi_gym import Scenario
from taoi_gym.keywords import make_setup
from taoi_gym.sampling.binning import candidate_edges
from taoi_gym.sampling.real_data import Pool
from taoi_gym.vision.classifier import Classifier, weights_path
from taoi_lab.comparing import scoring
from taoi_lab.paper.experiments import measured_networks
from taoi_lab.paper.results import POLICIES

RARE = [(10, 0.1), (20, 0.05)]  # packets and target_prob, on a perfect link


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |")


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def frame_seconds(module: torch.nn.Module) -> float:
    frame = torch.rand(1, 3, 32, 32)
    with torch.no_grad():
        return min(timeit.repeat(lambda: module(frame), number=10, repeat=5)) / 10


def networks(images: Path, weights: Path) -> None:
    series = measured_networks(images, weights)
    scenarios = [make_setup(**point).scenario for point in series.points]
    torch.set_num_threads(1)
    header(
        "Network",
        "Parameters",
        "One frame",
        "Epochs",
        "Training",
        "Vehicles",
        "Animals",
        "p_A",
        "p_B",
    )
    for name, point, scenario in zip(series.xs, series.points, scenarios, strict=True):
        classifier = Classifier.load(weights_path(point["classifier"]))
        about, probs = classifier.about, scenario.signal_probabilities
        size = f"{about['parameters']:,}", f"{1000 * frame_seconds(classifier.module):.1f} ms"
        effort = about["epochs"], f"{about['training_seconds'] / 60:.0f} min"
        row(
            name,
            *size,
            *effort,
            f"{probs[1, 1]:.3%}",
            f"{probs[0, 0]:.2%}",
            f"{probs[0, 1]:.4f}",
            f"{probs[1, 0]:.4f}",
        )
    header("Network", "Objective", *POLICIES)
    for objective in ("per-slot", "per-decision"):
        for name, measured in zip(series.xs, scenarios, strict=True):
            scenario = measured.replace(objective=objective)
            results = [planners.evaluate(scenario, scoring.built_in(p, scenario)) for p in POLICIES]
            row(name, objective, *(f"{result.average_taoi:.3f}" for result in results))


def best_cutoff(scenario: Scenario, classifier: Classifier) -> float:
    """The single cut-off with the lowest optimal TAoI on the validation images."""
    absent, target = classifier.absent_scores, classifier.target_scores
    scores = np.concatenate([absent, target])
    shown = np.arange(len(scores)) >= len(absent)
    cuts = candidate_edges(absent, target)
    cuts = cuts[
        cuts < np.quantile(target, 0.9)
    ]  # beyond it, so few targets pass that the cap binds
    return float(
        min(
            cuts,
            key=lambda cut: (
                planners.solve(Pool(shown, scores, np.array([cut])).measure(scenario)).average_taoi
            ),
        )
    )


def confidence(images: Path) -> None:
    header("`packets`, `target_prob`", "Cut-off 0.5", "Best single cut-off", "4 levels", "8 levels")
    for packets, prior in RARE:
        scenario = Scenario(packets=packets, target_prob=prior, packet_success=1, max_age=10_000)
        cut = best_cutoff(scenario, Classifier.load(weights_path("lenet")))
        options: list[dict] = [{}, {"cutoff": cut}, {"signal_levels": 4}, {"signal_levels": 8}]
        base, *others = (
            planners.solve(make_setup(scenario, images=images, **o).scenario).average_taoi
            for o in options
        )
        cells = [f"{value:.2f} ({value / base - 1:+.1%})" for value in others]
        row(f"{packets}, {prior}", f"{base:.2f}", f"{cells[0]} at {cut:.2f}", *cells[1:])


def main(images: Path, weights: Path = Path("runs")) -> None:
    """Measure the networks in --weights (as train-classifier wrote them) on the test images."""
    confidence(images)
    networks(images, weights)


if __name__ == "__main__":
    tyro.cli(main)
