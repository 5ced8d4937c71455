"""The short version of `python -m benchmarks.first_link`: the real agent, snmpd and `serve`, in real time."""

from benchmarks.first_link import Case, play
from tests.support.processes import swaywatch


def test_an_imu_from_the_agent_and_a_polled_level_give_theta_on_the_page(tmp_path):
    swaywatch("simulate", "wind", "--seconds", 40, "--out", tmp_path / "wind")
    (score,) = play([Case(tmp_path / "wind")], ["serve"], [0.1], poll_s=0.2, after_s=30)
    assert (score["epochs"], round(score["rows"], 2)) == (1, 1)
    assert score["valid"] > 0.9
    # Twice the limit after a minute, since the filter has had half of that. θ itself is 20% of the beamwidth.
    assert score["angle%"] < 6
