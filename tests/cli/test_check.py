import numpy as np
import pandas as pd
import pytest

from tests.support import run_cli


@pytest.fixture
def files(tmp_path):
    random = np.random.default_rng(0)
    times = np.arange(4) + random.uniform(0, 0.5, (30, 4))
    frame = pd.DataFrame(
        np.hstack([random.normal(size=(30, 4)), times]), columns=[f"{k}{j}" for k in "yt" for j in "1234"]
    )

    def write(keys="curve: linear", change=lambda frame: frame):
        (tmp_path / "m.yaml").write_text(f"jbspec: 1\ngrowth:\n  outcome: y1-y4\n  time: t1-t4\n  {keys}\n")
        change(frame).to_csv(tmp_path / "d.csv", index=False)
        return tmp_path / "m.yaml", tmp_path / "d.csv"

    return write


def test_a_good_model_and_its_data(files):
    result = run_cli("check", *files())
    assert result.status == 0
    assert "6 free parameters" in result.out
    assert "N = 30" in result.out


def test_a_missing_column_and_text_in_another_come_together(files):
    result = run_cli("check", *files(change=lambda f: f.rename(columns={"y3": "y_3"}).assign(y2=["oops", *f.y2[1:]])))
    assert (result.status, result.out) == (2, "")
    assert "m.yaml:3" in result.err
    assert "Did you mean 'y_3'" in result.err
    assert "oops" in result.err


def test_times_that_run_backwards(files):
    result = run_cli("check", *files(change=lambda f: f.assign(t3=f.t1)))
    assert result.status == 2
    assert "backwards" in result.err


def test_a_curve_that_the_data_leave_undefined(files):
    result = run_cli("check", *files("curve: a + b * log(t - 1)\n  form: growth-curve"))
    assert result.status == 2
    assert "log(data.t1 - 1)" in result.err
    assert "row 1" in result.err
