import pytest

from swaywatch.api import analyze
from tests.support.streams import analysed, stretch


@pytest.mark.parametrize("model", ["single-axis"])
@pytest.mark.parametrize(
    ("scenario", "causes"),
    [
        ("still", set()),
        ("balanced", {"sway"}),
        ("power-control", {"sway"}),
        ("misaligned", {"sway", "misaligned"}),
        ("rain", {"path_fade"}),
        ("roll-in-rain", {"path_fade"}),
        ("sway-in-rain", {"sway", "path_fade"}),
        ("far-end", {"far_sway"}),
    ],
)
def test_each_true_cause_opens_one_event_and_no_other_does(scenario, causes, model):
    events = analysed(scenario, 70, model=model)[0].events
    assert sorted(event["kind"] for event in events) == sorted(causes)


@pytest.mark.parametrize(
    ("scenario", "hz", "stronger", "balance"),
    [
        ("balanced", 3.0, "doubled", "balanced"),
        ("partly-balanced", 1.0, None, "partly-balanced"),
        ("misaligned", 2.2, "plain", "unbalanced"),
    ],
)
def test_frequency_correlation_and_balance(scenario, hz, stronger, balance):
    last = analysed(scenario, 30)[0].seconds.row(-1, named=True)
    assert (last["sway_hz"], last["balance"]) == (pytest.approx(hz, abs=0.03), balance)
    assert last["correlation"] > 0.7
    if stronger:
        assert last[f"correlation_{stronger}"] > 0.95


def test_balanced_sway_shows_in_the_gyro_only_when_doubled():
    """The accelerometer is left out: the mast top's centripetal pull is at twice the frequency already."""
    scenario, made = stretch("balanced", 30)
    columns = {name: column for name, column in made.recording.items() if "accel" not in name}
    last = analyze(columns, scenario.datasheet).seconds.row(-1, named=True)
    assert last["correlation_plain"] < 0.3 < 0.95 < last["correlation_doubled"]


def test_the_far_ends_frequency_is_found_without_a_gyro():
    assert analysed("far-end", 30)[0].seconds["sway_hz"][-1] == pytest.approx(1.1, abs=0.05)


def test_a_gap_has_rows_that_say_so():
    seconds = analysed("lossy", 45)[0].seconds
    assert seconds["time_s"].to_list() == list(range(45))
    assert seconds["samples"][38:41].to_list() == [0, 0, 0]
