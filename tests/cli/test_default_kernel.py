import numpy as np
import pandas as pd
import pytest

from command_line import report
from sparsegp._auto.cycles import find_cycles
from sparsegp.io import TimeAxis

DAYS = TimeAxis("datetime", "days")


def test_calendar_cycles_are_found_and_no_others():
    t = np.arange(24 * 100) / 24
    noise = np.random.default_rng(0).normal(0, 0.3, len(t))
    daily = 2 * np.sin(2 * np.pi * t) + np.sin(6 * np.pi * t) + noise
    [cycle] = find_cycles(t, daily, DAYS)
    assert (cycle.period, cycle.harmonics, cycle.known) == (1, 3, True)
    assert [c.period for c in find_cycles(t, daily + (t % 7 >= 5), DAYS)] == [1, 7]


@pytest.mark.parametrize("shape", ["white", "walk", "line", "constant"])
def test_a_series_without_cycles_gets_none(shape):
    t = np.arange(1000.0)
    noise = np.random.default_rng(1).standard_normal(1000)
    y = {"white": noise, "walk": noise.cumsum(), "line": 0.1 * t, "constant": 0 * t + 0.1}[shape]
    assert find_cycles(t, y, DAYS) == []


@pytest.mark.parametrize(("steps", "expected"), [(4, [4]), (12, [12]), (24, [24, 168]), (17, [17])])
def test_plain_numbers_get_their_periods_from_the_values(steps, expected):
    rng = np.random.default_rng(3)
    t = np.arange(42.0 * steps)
    y = (t % steps == 0) + 2 * np.sin(4 * np.pi * t / steps + 1) + rng.normal(0, 0.2, len(t))
    y += (steps == 24) * (t % 168 >= 120)
    cycles = find_cycles(t, y, TimeAxis())
    assert [cycle.period for cycle in cycles] == pytest.approx(expected, rel=1e-3)
    assert [cycle.known for cycle in cycles] == [steps != 17] * len(expected)


def test_a_star_has_no_week():
    t = np.arange(4000) / 48
    y = np.sin(2 * np.pi * t / 3.6) + np.random.default_rng(4).normal(0, 0.1, len(t))
    [cycle] = find_cycles(t, y, TimeAxis(unit="days"))
    assert cycle.period == pytest.approx(3.6, rel=1e-3)


def test_an_unknown_period_at_uneven_times_is_forecast(tmp_path):
    def truth(t):
        return 5 + 0.01 * t + np.sin(2 * np.pi * t / 13.7)

    rng = np.random.default_rng(2)
    t = rng.uniform(0, 150, 400)
    pd.DataFrame({"t": t, "y": rng.normal(truth(t), 0.2)}).to_csv(tmp_path / "d.csv", index=False)
    found = report("fit", tmp_path / "d.csv", "--forecast", "30")
    assert found["parameters"]["periodic.period"] == pytest.approx(13.7, rel=0.01)
    assert found["noise_variance"] == pytest.approx(0.04, rel=0.25)
    forecast = found["predictions"]
    np.testing.assert_allclose(forecast["mean"], truth(np.array(forecast["time"])), atol=0.2)
