import io

import numpy as np
import pandas as pd
import pytest

import jbspec
from jbspec import JbspecError
from jbspec.readers.spec import model_from_mapping
from tests.support import run_cli

WAVES = [0, 1, 2.5, 4, 6, 9]
T = np.array(WAVES)
LINE = {"mu_eta0": 10, "mu_eta1": 2, "psi_00": 4, "psi_01": 0.5, "psi_11": 1, "theta": 1}
REGRESSION = """\
jbspec: 1
observed: [y]
predictors: [x]
paths: {x -> y: b}
means: {y: a}
variances: {y: v}
"""


def spec(**keys):
    return model_from_mapping({"jbspec": 1, **keys})


def growth(curve, **keys):
    return jbspec.growth(outcome="y1-y6", time="t1-t6", curve=curve, **keys)


def zeros_but(model, **values):
    return dict.fromkeys(model.parameter_names, 0) | values


def block(frame, stem):
    return frame[[f"{stem}{wave}" for wave in range(1, 7)]].to_numpy()


def assert_moments(values, mean, covariance):
    """Within 4.5 standard errors."""
    n, covariance = len(values), np.array(covariance)
    variances = np.diag(covariance)
    assert (abs(values.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / n)).all()
    errors = np.sqrt((np.outer(variances, variances) + covariance**2) / n)
    assert (abs(np.cov(values.T) - covariance) < 4.5 * errors).all()


def test_a_factor_model_has_its_closed_form_moments():
    model = spec(
        observed="y1-y3",
        latent=["f"],
        paths={"f -> y1": 1, "f -> y2": "l", "f -> y3": -0.5},
        means={"f": 2, "y3": "nu"},
        variances={"f": "phi", "y1-y3": "theta"},
        covariances={"y1 <-> y2": 0.3},
    )
    frame = jbspec.simulate(model, 20_000, values={"l": 0.8, "nu": 5, "phi": 2, "theta": 0.5})
    loadings, residual = np.array([1, 0.8, -0.5]), [[0.5, 0.3, 0], [0.3, 0.5, 0], [0, 0, 0.5]]
    assert list(frame) == ["id", "y1", "y2", "y3"]
    assert_moments(frame.to_numpy()[:, 1:], [2, 1.6, 4], 2 * np.outer(loadings, loadings) + residual)


def test_a_feedback_loop_is_solved():
    model = spec(
        observed=["a", "b"],
        predictors=["x"],
        paths={"a -> b": 0.5, "b -> a": -0.4, "x -> a": "c"},
        means={"b": 1},
        variances={"a": 1, "b": 2},
    )
    frame = jbspec.simulate(model, 20_000, values={"c": 2}, columns={"x": "uniform(0, 3)"})
    own = np.column_stack([frame.a + 0.4 * frame.b - 2 * frame.x, frame.b - 0.5 * frame.a])
    assert_moments(own, [0, 1], [[1, 0], [0, 2]])


def test_a_variance_may_depend_on_a_definition_variable():
    model = spec(observed=["y"], means={"y": "m * data.z"}, variances={"y": "v * (1 + 8 * data.z)"})
    frame = jbspec.simulate(model, 20_000, values={"m": 3, "v": 1}, columns={"z": "bernoulli(0.25)"})
    assert frame.z.mean() == pytest.approx(0.25, abs=0.015)
    standard = (frame.y - 3 * frame.z) / np.sqrt(1 + 8 * frame.z)
    assert_moments(standard.to_numpy()[:, None], [0], [[1]])


@pytest.mark.parametrize(
    "keys", [{"change": "midpoint"}, {"change": "endpoint"}, {"change": "exact"}, {"form": "growth-curve"}]
)
def test_each_person_lies_on_the_curve_of_their_own_shape(keys):
    model = growth("jenss-bayley", **keys)
    values = zeros_but(model, mu_eta0=50, mu_eta1=2, mu_eta2=-30, mu_gamma=-0.7, psi_gg=0.04)
    frame = jbspec.simulate(model, 3000, values=values, waves=WAVES, jitter=0.25)
    y, t = block(frame, "y"), block(frame, "t")
    gamma = np.log((y[:, 1] - 50 - 2 * t[:, 1]) / -30 + 1)[:, None] / t[:, 1:2]
    np.testing.assert_allclose(y, 50 + 2 * t - 30 * (np.exp(gamma * t) - 1), atol=1e-8)
    assert_moments(gamma, [-0.7], [[0.04]])


def test_groups_and_covariates_move_each_persons_own_shape():
    model = growth(
        "exponential", group="arm", groups=["a", "b"], covariates=["x"], equal=["mu_eta*", "psi_*", "x_to_*"]
    )
    values = zeros_but(model, mu_eta1=10, mu_gamma_a=0.3, mu_gamma_b=0.6, x_to_gamma=0.1, psi_gg=0.0025)
    frame = jbspec.simulate(model, [2000, 3000], values=values, waves=WAVES, columns={"x": "uniform(0, 1)"})
    gamma = -np.log(1 - frame.y2.to_numpy()[:, None] / 10)
    np.testing.assert_allclose(block(frame, "y"), 10 * (1 - np.exp(-gamma * T)), atol=1e-9)
    assert frame.arm.tolist() == ["a"] * 2000 + ["b"] * 3000
    expected = frame.arm.map({"a": 0.3, "b": 0.6}) + 0.1 * frame.x
    assert_moments(gamma - expected.to_numpy()[:, None], [0], [[0.0025]])


def test_each_person_has_their_own_knot():
    model = growth("bilinear")
    values = zeros_but(model, mu_eta1=3, mu_eta2=1, mu_gamma=4, psi_gg=1)
    y = block(jbspec.simulate(model, 1000, values=values, waves=WAVES), "y")
    knot = (y[:, -1:] - 9) / 2
    np.testing.assert_allclose(y, 3 * np.minimum(T, knot) + np.maximum(T - knot, 0), atol=1e-9)
    assert_moments(knot, [4], [[1]])


def test_proportional_change_and_coupling_follow_their_recursion():
    processes = {"a": {"outcome": "y1-y6"}, "b": {"outcome": "z1-z6"}}
    model = jbspec.growth(processes=processes, time="t1-t6", curve="linear", proportional=True, coupling="a -> b")
    values = zeros_but(model, mu_eta0_a=1, mu_eta1_a=2, beta_a=-0.1, mu_eta1_b=1, coupling_a_b=0.3, psi_00_a=1)
    frame = jbspec.simulate(model, 20, values=values, waves=WAVES, jitter=0.2, dropout=0.1)
    y, z, t = (block(frame, stem) for stem in "yzt")
    np.testing.assert_allclose(np.diff(y) / np.diff(t), np.where(np.isnan(t[:, 1:]), np.nan, 2 - 0.1 * y[:, :-1]))
    np.testing.assert_allclose(np.diff(z) / np.diff(t), np.where(np.isnan(t[:, 1:]), np.nan, 1 + 0.3 * y[:, :-1]))


def test_a_model_of_long_data_gets_long_data():
    block = {"outcome": "score1-score6", "time": "age1-age6", "curve": "linear"}
    long = spec(growth=block, data={"long": {"id": "child", "time": "age", "wave": "wave"}})
    frames = [
        jbspec.simulate(m, 80, values=LINE, waves=WAVES, jitter=0.2, missed=0.2) for m in (long, growth("linear"))
    ]
    assert list(frames[0]) == ["child", "wave", "score", "age"]
    assert jbspec.fit(long, frames[0]).minus2ll == pytest.approx(jbspec.fit(growth("linear"), frames[1]).minus2ll)


def test_linearised_data_follow_the_midpoint_rule():
    model = growth("jenss-bayley")
    values = zeros_but(model, mu_eta0=50, mu_eta1=2, mu_eta2=-30, mu_gamma=-0.7)
    frame = jbspec.simulate(model, 1, values=values, waves=WAVES, linearised=True)
    rates = 2 + 21 * np.exp(-0.7 * (T[1:] + T[:-1]) / 2)
    np.testing.assert_allclose(block(frame, "y")[0], 50 + np.cumsum([0, *rates * np.diff(T)]))


def test_waves_are_in_the_units_of_the_time_columns():
    model = growth("linear", origin=60, unit=12, form="growth-curve")
    frame = jbspec.simulate(model, 2, values=zeros_but(model, mu_eta0=1, mu_eta1=3), waves=60 + 12 * T)
    np.testing.assert_allclose(block(frame, "y"), [1 + 3 * T] * 2)


def test_jitter_fills_its_window_and_spares_the_ends():
    offsets = block(jbspec.simulate(growth("linear"), 5000, values=LINE, waves=WAVES, jitter=0.25), "t") - T
    assert not offsets[:, [0, -1]].any()
    assert 0.249 < abs(offsets).max() <= 0.25
    assert_moments(offsets[:, 1:-1], 0, np.eye(4) * 0.25**2 / 3)
    by_wave = jbspec.simulate(growth("linear"), 500, values=LINE, waves=WAVES, jitter=[0.4, 0, 0, 0, 0, 1])
    np.testing.assert_allclose(abs(block(by_wave, "t") - T).max(axis=0), [0.4, 0, 0, 0, 0, 1], atol=0.02)


def test_missed_visits_and_dropout_have_their_rates():
    frame = jbspec.simulate(growth("linear"), 20_000, values=LINE, waves=WAVES, missed=0.2, dropout=0.1)
    absent = np.isnan(block(frame, "y"))
    np.testing.assert_array_equal(absent, np.isnan(block(frame, "t")))
    np.testing.assert_allclose(1 - absent.mean(axis=0), [1, *0.8 * 0.9 ** np.arange(1, 6)], atol=0.015)
    left = np.isnan(block(jbspec.simulate(growth("linear"), 200, values=LINE, waves=WAVES, dropout=0.3), "y"))
    assert (left[:, 1:] >= left[:, :-1]).all()


def test_shared_times_need_no_waves_and_allow_dropout():
    model = jbspec.growth(outcome="y1-y6", time=WAVES, curve="linear")
    frame = jbspec.simulate(model, 2000, values=LINE, dropout=0.5)
    assert list(frame) == ["id", "y1", "y2", "y3", "y4", "y5", "y6"]
    assert frame.y3.notna().mean() == pytest.approx(0.25, abs=0.04)


def test_a_singular_covariance_matrix_is_drawn_exactly():
    values = LINE | {"psi_01": 2, "theta": 0}
    frame = jbspec.simulate(growth("linear"), 500, values=values, waves=WAVES)
    np.testing.assert_allclose(frame.y1 - 10, 2 * (frame.y2 - frame.y1 - 2), atol=1e-10)
    assert frame.y1.std() == pytest.approx(2, abs=0.3)


def test_a_fit_lends_its_estimates_and_its_people():
    model = growth("linear")
    pilot = jbspec.simulate(model, 200, values=LINE, waves=WAVES, jitter=0.3)
    fit = jbspec.fit(model, pilot)
    np.testing.assert_array_equal(block(jbspec.simulate(fit), "t"), block(pilot, "t"))
    larger = jbspec.simulate(fit, 20_000, values={"theta": 3}, seed=2)
    assert set(larger.t3) <= set(pilot.t3)
    truth = fit.estimates.estimate.to_dict() | {"theta": 3}
    for label, row in jbspec.fit(model, larger).estimates.iterrows():
        assert abs(row.estimate - truth[label]) < 4 * row.se


def test_filled_times_never_make_the_drawn_visits_run_backwards():
    model = growth("linear")
    pilot = jbspec.simulate(model, 50, values=LINE, waves=WAVES, jitter=0.3)
    pilot.loc[0, ["t2", "t3", "y3"]] = [3.8, np.nan, np.nan]
    pilot.loc[0, "t4"] = 4
    assert (np.diff(block(jbspec.simulate(jbspec.fit(model, pilot)), "t")) > 0).all()


def test_the_seed_decides_the_data():
    first, again, other = (jbspec.simulate(growth("linear"), 5, values=LINE, waves=WAVES, seed=s) for s in (3, 3, 4))
    assert first.equals(again)
    assert (first.y1 != other.y1).all()


def test_equalities_fill_in_values_and_contradictions_are_refused():
    model = spec(
        observed=["y", "z"], means={"y": "a", "z": "b"}, variances={"y": "v", "z": "v"}, constraints=["a == 2*b"]
    )
    assert jbspec.simulate(model, 1, values={"b": 2, "v": 0}).loc[0, ["y", "z"]].tolist() == [4, 2]
    with pytest.raises(JbspecError, match="make it 4, not 5"):
        jbspec.simulate(model, 1, values={"a": 5, "b": 2, "v": 0})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"waves": None}, "no values for the times t1, t2, t3, t4, t5, t6"),
        ({"waves": [0, 1, 2]}, "has 6 waves, but 3 times"),
        ({"waves": [0, 1, 1, 2, 3, 4]}, "each later than"),
        ({"jitter": 0.8}, "waves at 1 and 2.5 overlap"),
        ({"missed": 1}, "missed is a probability"),
        ({"n": None}, "number of people"),
        ({"n": 0}, "whole number"),
        ({"n": [5, 5]}, "one per group"),
        ({"n": 10**10}, "limit"),
        ({"seed": -1}, "seed"),
        ({"columns": {"x": 1}}, "no predictor or definition variable 'x'"),
        ({"columns": {"t1": "normal(0, -1)"}}, "SD not negative"),
        ({"columns": {"t1": [1, 2]}}, "2 values for 10 people"),
        ({"values": {"theta": 1}}, "no value for mu_eta0, mu_eta1, psi_00"),
        ({"values": LINE | {"thetta": 1}}, "Did you mean 'theta'"),
        ({"values": LINE | {"psi_11": -1}}, "variance of eta1 is negative.*psi_11"),
        ({"values": LINE | {"psi_01": 3}}, "correlation of eta0 and eta1 is 1.5.*psi_01"),
        ({"values": LINE | {"psi_11": 0}}, "not positive semidefinite"),
    ],
)
def test_bad_settings_are_refused_by_name(changes, message):
    with pytest.raises(JbspecError, match=message):
        jbspec.simulate(growth("linear"), **{"n": 10, "values": LINE, "waves": WAVES} | changes)


@pytest.fixture
def regression(tmp_path):
    path = tmp_path / "model.yaml"
    path.write_text(REGRESSION + "parameters: {a: {start: 1}, v: {start: 1}}\n")
    return path


def test_the_command_takes_values_starts_and_columns(regression):
    result = run_cli("simulate", regression, "-n", 50, "--set", "b=3", "--set", "v=0", "--column", "x=normal(5,1)")
    frame = pd.read_csv(io.StringIO(result.out))
    np.testing.assert_allclose(frame.y, 1 + 3 * frame.x)
    assert len(frame) == 50
    assert "start values serve as the values of a." in result.err


def test_the_command_asks_for_a_predictor_and_takes_it_from_a_file(regression, tmp_path):
    output, given = tmp_path / "out.csv", tmp_path / "x.csv"
    result = run_cli("simulate", regression, "-n", 5, "--set", "b=3", "-o", output)
    assert (result.status, output.exists()) == (2, False)
    assert "no values for x" in result.err
    given.write_text("x\n1\n2\n4\n")
    assert run_cli("simulate", regression, given, "--set", "b=3", "--set", "v=0", "-o", output).status == 0
    assert output.read_text() == "id,y,x\n1,4,1\n2,7,2\n3,13,4\n"
    assert "overwrite an input" in run_cli("simulate", regression, given, "--set", "b=3", "-o", given).err


def test_the_command_simulates_at_the_estimates_from_data(regression, tmp_path):
    data = tmp_path / "data.csv"
    data.write_text("x,y\n0,1\n1,2\n2,6\n3,7\n")
    frame = pd.read_csv(io.StringIO(run_cli("simulate", regression, data, "--set", "v=0").out))
    np.testing.assert_allclose(frame.y, 0.7 + 2.2 * np.arange(4), atol=1e-4)
