"""`jbspec fit` and `jbspec scores`."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.inference.samples import HEYWOOD, factor_data, growth_data, with_covariance
from tests.support import run_cli

GROWTH = "jbspec: 1\ngrowth: {outcome: y1-y7, time: t1-t7, curve: jenss-bayley}\n"
EXTRAS = ("--standardized", "--modification-indices", "--bootstrap", 40)


@pytest.fixture
def files(tmp_path):
    def write(model, data):
        path = tmp_path / ("model.yaml" if model.startswith("jbspec") else "model.lav")
        path.write_text(model)
        data.to_csv(tmp_path / "data.csv", index=False)
        return path, tmp_path / "data.csv"

    return write


def strict(text):
    return json.loads(text, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


def test_json_holds_the_fixed_keys_and_every_extra(files):
    paths = files("f =~ y1 + a*y2 + y3 + y4\ntwice := 2*a", factor_data())
    result = run_cli("fit", *paths, "--json", "--estimator", "MLR", "--profile", "twice", *EXTRAS)
    found = strict(result.out)
    assert (result.status, result.err) == (0, "")
    assert [found[key] for key in ("converged", "n", "n_parameters", "warnings")] == [True, 200, 12, []]
    assert (found["aic"], found["bic"]) == pytest.approx(found["minus2ll"] + 12 * np.array([2, np.log(200)]))
    assert found["estimates"]["twice"]["se"] == pytest.approx(2 * found["estimates"]["a"]["se"])
    assert (found["estimator"], found["indices"]["df"], found["bootstrap"]["failed"]) == ("MLR", 2, 0)
    for interval in (found["profile"]["twice"], found["bootstrap"]["estimates"]["twice"]):
        assert interval["lower"] < found["estimates"]["twice"]["estimate"] < interval["upper"]
    assert found["standardized"][0]["estimate"] ** 2 == pytest.approx(found["r_squared"][0]["estimate"])
    assert len(found["modification_indices"]) > 5


def test_text_holds_every_extra(files):
    out = run_cli("fit", *files("f =~ y1 + y2 + y3 + y4", factor_data()), "--profile", "var_f", *EXTRAS).out
    for title in ("Chi-square", "Standardized estimates", "R-squared", "Modification indices", "Profile", "Bootstrap"):
        assert title in out


def test_the_summary_counts_rows_left_out_and_times_filled(files):
    data = growth_data(missing=0.1)
    data.iloc[0] = np.nan
    out = run_cli("fit", *files(GROWTH, data.assign(id=range(150))), "--change").out
    assert "149, 1 row left out" in out
    assert f"Filled {data.iloc[1:, 7:].isna().sum().sum()} times" in out
    assert "growth acceleration" in out


def test_what_is_withheld_is_null_with_its_reason(files):
    found = strict(run_cli("fit", *files(GROWTH, growth_data()), "--json", "--standardized", "--change").out)
    assert found["standardized"] is None
    assert "definition variables" in found["withheld"]["standardized"]
    assert found["change"]


def test_an_improper_solution_is_a_warning_on_both_streams(files):
    result = run_cli("fit", *files("f =~ y1 + y2 + y3", with_covariance(HEYWOOD)), "--json")
    assert result.status == 0
    assert result.err == f"warning: {strict(result.out)['warnings'][0]}\n"


def test_no_convergence_exits_1(files, tmp_path):
    # The likelihood rises without end as the residual variance nears 0.
    model = "jbspec: 1\nobserved: [y1, y2]\nlatent: [f]\npaths: {f -> y1-y2: 1}\nvariances: {f: psi, y1-y2: e}\n"
    paths = files(model, factor_data().assign(y2=lambda data: data.y1))
    result = run_cli("fit", *paths, "--json", *EXTRAS)
    assert (result.status, strict(result.out)["converged"]) == (1, False)
    assert run_cli("scores", *paths, "-o", tmp_path / "scores.csv").status == 1
    assert not (tmp_path / "scores.csv").exists()


@pytest.mark.parametrize("flags", [("--estimator", "WLS"), ("--profile", "nothing"), ("--bootstrap", 0), ("--change",)])
def test_bad_flags_exit_2(files, flags):
    result = run_cli("fit", *files("f =~ y1 + y2 + y3", factor_data()), *flags)
    assert (result.status, result.out) == (2, "")


def test_a_growth_fit_imports_nothing_heavy(files):
    script = "import sys; from jbspec.cli.main import run; run(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, "fit", *files(GROWTH, growth_data())]
    words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "mu_gamma" in words
    assert not {"pandas", "scipy", "matplotlib"} & set(words)


def test_scores_are_written_with_the_id(files, tmp_path):
    paths = files(GROWTH, growth_data().assign(child=np.arange(150) + 1000))
    assert run_cli("scores", *paths, "--id", "child", "-o", tmp_path / "scores.csv").status == 0
    written = pd.read_csv(tmp_path / "scores.csv")
    assert list(written)[:3] == ["child", "eta0", "eta0_se"]
    assert written.child.tolist() == list(range(1000, 1150))
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(run_cli("scores", *paths).out)), written.iloc[:, 1:])


def test_scores_never_overwrite_the_data(files):
    model, data = files("f =~ y1 + y2 + y3", factor_data())
    before = data.read_bytes()
    assert run_cli("scores", model, data, "-o", data).status == 2
    assert data.read_bytes() == before


def test_a_model_without_latents_has_no_scores(files):
    result = run_cli("scores", *files("y1 ~ x", factor_data()))
    assert (result.status, result.out) == (2, "")
    assert "no latent variables" in result.err
