import csv
import shutil

import peers
import pytest
from support import ROOT

from taoi_gym import Scenario
from taoi_lab.cli import main
from taoi_lab.paper import experiments, figures
from taoi_lab.paper.results import POLICIES, Results
from taoi_lab.paper.verdicts import Case, judge

FIGURES = (
    "evolution structure networks packets packet-success error-rates target-prob single-error-rate"
)


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_whole_paper(tmp_path):
    assert main(["reproduce", "--out", str(tmp_path), "--workers", "1"]) == 0
    for name in FIGURES.split():
        for objective in ("per-slot", "per-decision"):
            assert (tmp_path / f"{name}-{objective}.pdf").read_bytes().startswith(b"%PDF")
            assert (tmp_path / f"{name}-{objective}.png").read_bytes().startswith(b"\x89PNG")
            for row in read(tmp_path / f"{name}-{objective}.csv"):
                if "simulated" in row:
                    width = float(row["simulated_high"]) - float(row["simulated_low"])
                    assert abs(float(row["simulated"]) - float(row["average_taoi"])) <= 1.2 * width
                    assert (row["objective"], row["cap_problem"]) == (objective, "")
    lenet = read(tmp_path / "networks-per-decision.csv")[0]
    assert (lenet["x"], float(lenet["average_taoi"])) == ("LeNet", pytest.approx(7.54113811628))
    assert (tmp_path / "index.html").read_text(encoding="utf-8").count("<img") == 16
    assert len(read(tmp_path / "costs.csv")) == 8

    manual = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    line = "| {source} | {claim} | {per-slot} | {per-decision} |"
    lines = [line.format_map(row) for row in read(tmp_path / "claims.csv")]
    left_out = [line for line in lines if line not in manual]
    assert f"The other {len(left_out)} claims" in manual
    assert not any("fails |" in line for line in left_out)


def test_verdicts():
    words = [
        judge(Case(margin, "x") for margin in margins).word for margins in ([1, 1], [1, 0], [0, -1])
    ]
    assert words == ["holds", "holds, with ties", "fails"]


def test_the_printed_uniformisation_gives_a_wrong_average():
    scenario = Scenario(packet_success=1, false_positive=0.5, false_negative=0.5, max_age=200)
    moves, costs, durations, _ = peers.chain(scenario)
    averages = []
    for printed in (False, True):
        even = []
        for move, duration in zip(moves, durations[:, 0], strict=True):
            even.append(matrix := move.toarray() / duration * peers.EPSILON)
            matrix.flat[:: len(matrix) + 1] = (
                1 - peers.EPSILON / duration + matrix.diagonal() * (not printed)
            )
        values = costs[0] * 0
        for _ in range(600):
            best = (costs / durations + [matrix @ values for matrix in even]).min(axis=0)
            values = best - best[-1]
        averages.append(best[-1])
    assert averages == pytest.approx([9.5, 9.7778], abs=1e-4)


def test_agents_and_measured_networks_are_drawn(photos, tmp_path):
    shutil.copy(ROOT / "taoi_gym/vision/weights/lenet.npz", tmp_path)
    with pytest.warns(UserWarning, match="is left out"):
        series = experiments.measured_networks(photos, tmp_path)
    results = Results()
    results.add([series], tmp_path, policies=POLICIES, decisions=9999, workers=1)
    results.add([series], tmp_path, sparse=True, policies=["ppo", "dqn"], steps=1, workers=1)
    legend = figures.curves([series], "per-slot", results).legends[0]
    assert series.xs == ["LeNet"]
    assert [text.get_text() for text in legend.get_texts()] == [
        *POLICIES,
        "PPO (exact)",
        "DQN (exact)",
    ]
