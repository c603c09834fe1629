"""Times, frame numbers and missing labels, and the check of a fit against its own log."""

import numpy as np
import pytest
from support import DATA

import planners
from taoi_gym import InputError, Scenario
from taoi_lab import Deployment, Logs, fit, load_recording

CASES = DATA / "cases"
RNG = np.random.default_rng(0)
LABELS = np.cumsum(RNG.random(1200) < 0.05) % 2
SCORES = np.round(0.3 * LABELS + 0.7 * RNG.random(1200), 3)
EPOCH = 1.9e9


def read(order=slice(None), slot=None, **columns):
    table = {
        k: np.asarray(v)[order] for k, v in {"label": LABELS, "score": SCORES, **columns}.items()
    }
    return Logs(frames=table).read_frames(slot=slot)


@pytest.mark.parametrize(
    "clock",
    [
        {"frame": 5 * np.arange(1200)},
        {"time": EPOCH + 2 * np.arange(1200) + RNG.uniform(-0.3, 0.3, 1200)},
        {"captured": np.datetime64("2031-01-01T00:00:00") + np.arange(1200)},
    ],
)
@pytest.mark.parametrize(
    "order",
    [slice(None), slice(None, None, -1), RNG.permutation(1200), np.argsort(LABELS, kind="stable")],
)
def test_rows_are_put_in_order(clock, order):
    frames = read(order, **clock)
    assert frames.scores.tolist() == SCORES.tolist() and frames.follows.all()


@pytest.mark.parametrize(
    "times",
    [
        np.arange(1200) // 10 + EPOCH,
        45 * np.arange(1200) // 60,
        np.arange(1200) // 144,
        RNG.random(1200),
        [7] * 1200,
    ]
    + [[int(f"8{n // 60:02}{n % 60:02}") for n in range(1200)]]
    + [[f"2031:05:01 08:{n // 60:02}:{n % 60:02}" for n in range(1200)]],
)
def test_a_coarse_clock_or_a_latency_changes_nothing(times):
    frames = read(time=times)
    assert (
        frames.scores.tolist() == SCORES.tolist() and frames.follows.all() and not frames.warnings
    )


@pytest.mark.parametrize(
    "clock", [{"time": np.r_[0:700, 90_000:90_500]}, {"frame": np.r_[0:700, 0:500]}]
)
def test_a_long_break_or_a_restart_ends_a_sequence(clock):
    frames = read(**clock)
    assert frames.scores.tolist() == SCORES.tolist()
    assert np.flatnonzero(~frames.follows).tolist() == [699]


def test_times_give_the_length_of_a_row():
    assert read(slot=0.5, time=EPOCH + np.arange(1200)).scores.tolist() == SCORES.repeat(2).tolist()
    assert read(slot=2, time_ms=1000 * np.arange(1200)).scores.tolist() == SCORES[::2].tolist()
    assert "give `frame_seconds`" in read(slot=2, time=np.arange(1200)).notes[-1]


@pytest.mark.parametrize(
    ("name", "words"), [("triggered", "depends on the label"), ("boxes", "merged")]
)
def test_uneven_rows_and_several_for_a_frame(name, words, tmp_path):
    result = fit(logs := Logs(frames=CASES / f"{name}.csv"))
    share = result.estimates["target_prob"]
    assert (share.count, share.total) == (460, 3217) and words in result.warnings[0]
    result.save(tmp_path / "s.toml")
    assert load_recording(logs, tmp_path / "s.toml").slots == 3217  # the fit has already warned
    (tmp_path / "other.csv").write_text(logs.frames.read_text() + "\n")
    with pytest.warns(UserWarning, match=words):
        load_recording(Logs(frames=tmp_path / "other.csv"), tmp_path / "s.toml")


def test_boxes_of_one_image_are_merged():
    twice = np.arange(1200).repeat(1 + LABELS)
    assert read(twice, image=[f"{n}.jpg" for n in range(1200)]).scores.tolist() == SCORES.tolist()


@pytest.mark.parametrize("burst", [5, 20])
def test_a_camera_that_logs_nothing_between_its_bursts(burst):
    times = np.cumsum(np.where(np.arange(1200) % burst, 1, 4000))
    assert "If motion triggers the camera" in read(time=times).warnings[0]


def test_labels_for_only_the_fetched_frames():
    with pytest.raises(InputError, match=r"miss rate \(false_negative\) cannot be known"):
        fit(Logs(frames=CASES / "unchecked.csv", targets="fox"))
    some = np.where(RNG.random(1200) < 0.3, np.nan, LABELS)
    result = fit(Logs(frames={"label": some, "score": SCORES}))
    assert result.scenario.target_prob == pytest.approx(np.nanmean(some))


def test_a_links_spacing_is_converted_to_slots(tmp_path):
    logs = Logs(link=CASES / "ten_minutes_apart.csv")
    plain, short = (fit(logs, deployment=Deployment(slot_seconds=s)) for s in (600, 0.6))
    assert plain.scenario.link_recover == 13 / 56 and "converted to slots" in " ".join(
        short.warnings
    )
    fail, recover = short.scenario.link_fail, short.scenario.link_recover
    later = np.linalg.matrix_power([[1 - fail, fail], [recover, 1 - recover]], 1000)
    assert [later[0, 1], later[1, 0]] == pytest.approx([13 / 443, 13 / 56])
    short.save(tmp_path / "s.toml")
    assert load_recording(logs, tmp_path / "s.toml").slots == 500_000


def test_a_fit_replays_its_plan_under_a_cap_that_does_not_bind(taoi, tmp_path):
    labels = np.r_[LABELS, np.zeros(3000, int), LABELS]
    np.savetxt("f.csv", np.c_[labels, labels], "%d", ",", header="label,pred", comments="")
    result = taoi("fit --frames f.csv --independent --packet-success 1 --out s.toml --json").json
    scenario, recording = (
        Scenario(**result["scenario"]),
        load_recording(Logs(frames="f.csv"), "s.toml"),
    )
    best = planners.solve(scenario)
    run = planners.simulate(scenario, best.policy, replay=recording)  # with no warning of the cap
    assert scenario.max_age > 3000 and result["warnings"][0].startswith("do not use the predicted")
    assert [result["predicted_cost"], result["replayed_cost"]] == pytest.approx(
        [best.average_cost, run.average_cost]
    )
    assert "on the log, max_age" in taoi("fit --frames f.csv --max-age 500").err
    assert "replayed on these rows" in taoi("fit --frames f.csv").out
