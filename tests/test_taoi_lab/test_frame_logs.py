"""Tables as classifiers write them."""

import json

import numpy as np
import pytest
from scipy.special import softmax
from support import DATA

from taoi_gym import InputError
from taoi_lab import Logs, fit, load_recording

CASES = DATA / "cases"
CLASSES = np.array(["empty", "Red fox", "badger"])
RNG = np.random.default_rng(0)
LABELS = RNG.integers(3, size=300)
LOGITS = RNG.normal(size=(300, 3)) + 2 * np.eye(3)[LABELS]
CHANCES = softmax(LOGITS, axis=1)


@pytest.fixture
def logs(tmp_path):
    def write(columns, **options):
        rows = zip(*columns.values(), strict=True)
        (tmp_path / "log").write_text("\n".join(",".join(map(str, r)) for r in [columns, *rows]))
        return Logs(frames=tmp_path / "log", **options)

    return write


def counted(result):
    return [(e["count"], e["total"]) for e in result.json["estimates"].values()]


@pytest.mark.slow
def test_class_names(taoi):
    log = CASES / "class_names.csv"
    result = taoi("fit --json --out s.toml --targets Badger --frames", log)
    assert counted(result) == [(27, 60), (2, 33), (1, 27)]
    assert load_recording(Logs(frames=log), "s.toml").targets.sum() == 27
    assert taoi("compare --decisions 999 --targets badger --frames", log).status == 0
    assert "say which are targets with --targets" in taoi("fit --frames", log).err
    assert "did you mean 'badger'" in taoi("fit --targets bagder --frames", log).err


def test_the_confidence_of_the_predicted_class(taoi):
    log = CASES / "top_class_confidence.csv"
    for flags in ("--signal-levels 2", "--cutoff 0.5", "--score-column confidence"):
        result = taoi("fit --json --out s.toml --frames", log, flags)
        assert (
            counted(result)[1:] == [(13, 121), (6, 79)] and "of the predicted class" in result.err
        )
        replayed = load_recording(Logs(frames=log), "s.toml")
        assert (replayed.signals != replayed.targets).sum() == 13 + 6


def test_it_is_told_from_the_targets_own_score(logs):
    columns = {"label": CLASSES[LABELS], "prediction": CLASSES[CHANCES.argmax(1)]}
    top = logs(columns | {"conf": 100 * CHANCES.max(1)}, targets="badger").read_frames()
    assert top.from_confidence and np.array_equal(top.scores >= 0.5, CHANCES.argmax(1) == 2)
    own = logs(columns | {"conf": CHANCES[:, 2]}, targets="badger").read_frames()
    assert np.array_equal(own.scores, CHANCES[:, 2])
    alone = logs({"label": LABELS % 2, "conf": 0.5 + CHANCES[:, 0] / 2}).read_frames()
    assert "never below 0.5" in alone.warnings[0]


def test_a_poor_cutoff(taoi):
    log = CASES / "rare_target.csv"
    advice = taoi("fit --frames", log).err.partition("0.5 is a poor cut-off")[2]
    cutoff = advice.partition("--cutoff ")[2].split()[0]
    better = taoi("fit --json --frames", log, "--cutoff", cutoff)
    assert [count for count, _ in counted(better)[1:]] == [0, 0] and "poor" not in better.err


@pytest.mark.parametrize("name", ["{}", "p_{}", "prob({})", "{}_score", "probs.{}"])
@pytest.mark.parametrize("values", [CHANCES, 100 * CHANCES, LOGITS, np.log(CHANCES)])
def test_a_column_for_each_class(logs, name, values):
    columns = {"label": CLASSES[LABELS], "confidence": CHANCES.max(1)}
    columns |= {name.format(kind): values[:, k] for k, kind in enumerate(CLASSES)}
    frames = logs(columns, targets=["red fox", "badger"]).read_frames()
    assert np.array_equal(frames.targets, LABELS > 0)
    assert frames.scores == pytest.approx(1 - CHANCES[:, 0])


def test_numbered_classes(logs, tmp_path):
    flags = {"label": LABELS % 2, "prob_0": CHANCES[:, 0], "prob_1": 1 - CHANCES[:, 0]}
    assert logs(flags).read_frames().scores == pytest.approx(1 - CHANCES[:, 0])
    rows = zip(LABELS.tolist(), CHANCES.tolist(), strict=True)
    (tmp_path / "log").write_text(json.dumps([{"label": n, "scores": p} for n, p in rows]))
    frames = Logs(frames=tmp_path / "log", targets=[0]).read_frames()
    assert frames.scores == pytest.approx(CHANCES[:, 0])
    with pytest.raises(InputError, match="give both the same names"):
        logs({"label": CLASSES[LABELS], "pred": LABELS}, targets="badger").read_frames(scored=False)


def test_no_step_is_counted_between_sequences(logs):
    """Each camera sees long runs, but the rows of two alternate."""
    labels = np.stack([np.arange(200) // 20 % 2, 1 - np.arange(200) // 20 % 2], 1).ravel()
    columns = {"camera": ["a", "b"] * 200, "seq": range(400), "label": labels, "pred": labels}
    assert "long runs (22.1 slots" in " ".join(fit(logs(columns), independent=True).warnings)
    assert "alternate" in " ".join(fit(logs(columns, sequence_column="none")).warnings)
    pairs = {"seq_id": np.arange(400) // 2, "label": [1, 1, 0, 0] * 100, "pred": labels}
    assert "long runs (2.0 slots" in " ".join(fit(logs(pairs)).warnings)


def test_newest_first(logs):
    columns = {"time": [4, 3, 2, 1], "label": [1, 1, 0, 0], "score": [0.9, 0.8, 0.2, 0.1]}
    assert logs(columns, part="0:0.5").read_frames().scores.tolist() == [0.1, 0.2]


def test_predictions_under_any_name(logs):
    columns = {
        "truth": CLASSES[LABELS],
        "output": CLASSES[CHANCES.argmax(1)],
        "conf": CHANCES.max(1),
    }
    frames = logs(columns, targets="badger").read_frames()
    assert frames.from_confidence and "'output' holds class names" in frames.warnings[0]
    noise = {"label": np.arange(4000) % 2, "conf": np.random.default_rng(0).random(4000)}
    assert "hardly better than chance" in " ".join(fit(logs(noise)).warnings)


def test_labels_that_are_missing_or_several(logs):
    columns = {"label": ["fox", "deer; fox", "deer"], "score": [0.9, 0.8, 0.1]}
    assert logs(columns, targets="fox").read_frames().targets.tolist() == [True, True, False]
    for missing in ("NA", "", "?", "Unknown"):
        frames = logs(columns | {"label": ["fox", missing, "deer"]}, targets="fox").read_frames()
        assert (frames.targets.tolist(), frames.follows.tolist()) == ([True, False], [False])
        assert frames.unlabelled.tolist() == [0.8] and "without a label (1)" in frames.notes[1]


@pytest.mark.parametrize(
    "text",
    [
        "label,prob_no,prob_yes\ntrue,0.1,0.9\nfalse,0.8,0.2",
        "# label score\n1 0.9\n0 0.2",
        '{"0": {"label": 1, "score": 0.9}, "1": {"label": 0, "score": 0.2}}',
        '{"label": true, "probs": [0.1, 0.9]}\n{"label": false, "probs": [0.8, 0.2]}',
        "".join(
            json.dumps({"ground_truth": {"label": n}, "prediction": {"label": n, "score": s}})
            for n, s in ((1, 0.9), (0, 0.2))
        ),
    ],
)
def test_two_classes_in_other_forms(tmp_path, text):
    (tmp_path / "log").write_text(text)
    frames = Logs(frames=tmp_path / "log").read_frames()
    assert (frames.targets.tolist(), frames.scores.tolist()) == ([True, False], [0.9, 0.2])
