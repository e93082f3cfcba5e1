"""A factorial design as one study: its scenarios, its batches and its files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dist_sim import InputError, compare_pair, run_study
from dist_sim.cli.main import main
from dist_sim.results.store import Store
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.sources.generator import Generator
from tests.execution import own_code
from tests.generators import censored
from tests.surveys import ROOT, assert_same_results, stored, survey_frame

pytestmark = pytest.mark.usefixtures("shared_ray")
CODE = own_code.__file__
T_TEST = (
    f"data=generator data.source={CODE}:two_groups data.truth={CODE}:shift_of "
    f"method.T.source={CODE}:t_test sizes=[20] trials=6"
).split()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_pages(monkeypatch, without_report):
    monkeypatch.setattr("dist_sim.report.pages.factorial.write_factorial_report", lambda *_: None)


def lines(**settings):
    data = {"source": f"{CODE}:picky", "truth": {"mean": 1}, "arguments": {"rho": 0}}
    settings = {"methods": ["SIM", "FULL"], "sizes": 40, "trials": 5, "output": "run", **settings}
    return run_study(target="y", data=data, **settings)


def test_a_t_tests_power_over_a_grid_is_its_closed_form_and_the_report_has_every_part():
    found = run_study(
        data={"source": own_code.two_groups, "truth": own_code.shift_of},
        method={"T": own_code.t_test},
        vary={"data.arguments.shift": [0, 0.4, 0.8]},
        **{"sizes": [20, 60], "trials": 1000, "level": 0.9, "output": "run"},
    )
    summary = found.summary
    df, centre = summary.n - 2, summary["data.arguments.shift"] * np.sqrt(summary.n / 4)
    critical = stats.t.ppf(0.95, df)
    power = stats.nct.sf(critical, df, centre) + stats.nct.sf(critical, df, -centre)
    assert (abs(summary.power - power) < 3 * summary.power_mcse).all()
    assert (abs(summary.coverage - 0.9) < 3 * summary.coverage_mcse).all()
    pd.testing.assert_frame_equal(stored("run"), found.trials)
    assert pd.read_csv("run/summary.csv").power.tolist() == summary.power.tolist()
    page = Path("run/report.html").read_text()
    assert "T: its RMSE depends most on size" in page
    for name in "bias", "rmse", "coverage", "power", "zip":
        assert Path(f"run/figures/{name}.pdf").exists()
    assert "shift & size & T" in Path("run/tables/power.tex").read_text()
    design = Path("run/design.html").read_text()
    assert all(x in design for x in ("two_groups", "0, 0.4, 0.8", "1,000", "90%", "numpy"))


@pytest.mark.usefixtures("without_pages")
def test_vary_and_m_give_the_rows_of_separate_studies():
    assert main([*T_TEST, "vary={data.arguments.shift:[0,1],seed:[1,2]}", "output=a"]) == 0
    assert main([*T_TEST, "-m", "data.arguments.shift=0,1", "seed=1,2", "output=b"]) == 0
    assert main([*T_TEST, "data.arguments.shift=1", "seed=2", "output=c"]) == 0
    varied, swept = (stored(x).drop(columns="seconds") for x in "ab")
    assert varied.equals(swept)
    assert varied.columns[:3].tolist() == ["data.arguments.shift", "seed", "variable_set"]
    assert_same_results(varied[18:], stored("c"))
    assert (varied.estimate[12:].to_numpy() - varied.estimate[:12]).tolist() == pytest.approx(
        [1] * 12
    )


@pytest.mark.usefixtures("without_pages")
@pytest.mark.parametrize("output", ["output=run", "output=null"])
def test_part_of_a_grid_finds_its_stored_scenarios_and_loses_no_other(output):
    assert main([*T_TEST, "vary={data.arguments.shift:[0,1],seed:[0,2]}", output]) == 0
    (root,) = (x.parent for x in Path().rglob("scenarios.json"))
    before = stored(root)
    assert main([*T_TEST, "-m", "data.arguments.shift=1.0,2", output]) == 0
    after = stored(root)
    assert after[: len(before)].equals(before)  # with the times, so nothing was computed again
    levels = pd.read_csv(root / "summary.csv")[["data.arguments.shift", "seed"]]
    assert levels.to_numpy().tolist() == [[0, 0], [0, 2], [1, 0], [1, 2], [2, 0]]
    assert main([*T_TEST, "data.arguments.shift=0", "seed=2", "trials=7", f"output={root}"]) == 0
    assert pd.read_csv(root / "summary.csv").n_ok.tolist() == [6, 7, 6, 6, 6]


@pytest.mark.usefixtures("without_pages")
def test_a_setting_in_which_later_scenarios_differ_gets_a_column():
    lines(vary={"data.arguments.rho": [0, 0.1]})
    with pytest.raises(InputError, match="holds a different study: seed"):
        lines(vary={"data.arguments.rho": [0]}, seed=5)
    lines(vary=[{"data.arguments.rho": 0.2}], seed=5)
    summary = pd.read_csv("run/summary.csv").query("method == 'SIM'")
    assert summary[["data.arguments.rho", "seed"]].to_numpy().tolist() == [
        [0, 0],
        [0.1, 0],
        [0.2, 5],
    ]
    pairs = compare_pair(stored("run"), "SIM", "FULL")
    assert pairs[["seed", "n_pairs"]].to_numpy().tolist() == [[0, 5], [0, 5], [5, 5]]


def test_a_scenario_that_fails_is_reported_and_the_others_finish():
    with pytest.warns(UserWarning, match="rho is no correlation"):
        found = lines(vary={"data.arguments.rho": [0, 2, 0.5]})
    assert found.summary.n_ok.tolist() == [5] * 4
    assert "data.arguments.rho=2 could not run" in Path("run/report.html").read_text()
    with pytest.raises(InputError, match="rho is no correlation"):
        lines(vary={"data.arguments.rho": [2, 3]}, output="other")


@pytest.mark.usefixtures("without_pages")
def test_an_interrupted_study_has_some_of_each_and_is_restored_from_its_mirror(monkeypatch):
    settings = {"vary": {"seed": [1, 2, 3, 4]}, "trials": 40, "ray": {"batch_size": 1}}
    add, added = Store.add, []

    def interrupting(store, rows):
        add(store, rows)
        added.append(rows)
        if len(added) == 20:
            raise KeyboardInterrupt

    monkeypatch.setattr(Store, "add", interrupting)
    with pytest.raises(KeyboardInterrupt):
        lines(mirror="copy", **settings)
    counts = pd.read_csv("run/summary.csv").n_ok
    assert (len(counts), counts.min() >= 2, counts.sum()) == (8, True, 40)
    shutil.rmtree("run")
    assert main(["task=summarize", "output=run", "mirror=copy", "null_value=1"]) == 0
    summary = pd.read_csv("run/summary.csv")
    assert summary.n_ok.equals(counts)
    assert (summary.power + summary.coverage).tolist() == pytest.approx([1] * 8)
    assert lines(mirror="copy", **settings).summary.n_ok.tolist() == [40] * 8
    assert len(added) == 160


@pytest.mark.usefixtures("without_pages")
@pytest.mark.filterwarnings("ignore:.*process of its own")
@pytest.mark.parametrize("fault", ["raise", "crash", "hang"])
def test_rows_and_failures_do_not_depend_on_the_batches(fault):
    method = {"U": {"source": f"{CODE}:unlucky", "fault": fault}}
    count = 100 if fault == "raise" else 4
    settings = {"methods": ["SIM", "U"], "method": method, "trials": count, "time_limit": 1}
    single, batched = (
        lines(ray={"batch_size": x}, output=str(x), seed=3, **settings).trials for x in (1, 100)
    )
    assert_same_results(single, batched)
    causes = {"raise": "method", "crash": "crash", "hang": "timeout"}
    assert set(batched.cause) == {"", causes[fault]}


@pytest.mark.parametrize(
    ("code", "target"), [(own_code.line, "y"), (censored, "y"), (own_code.two_groups, "value")]
)
def test_a_draw_that_fits_the_schema_is_encoded_as_if_it_were_typed(code, target):
    generator = Generator.load(DataSettings(kind="generator", source=code, target=target))
    for seed in range(20):
        fast, typed = generator.draw(seed, 40 + seed), generator.typed_draw(seed, 40 + seed)
        assert fast.survey is generator.first_draw.survey
        for first, second in zip(fast[:2], typed[:2], strict=True):
            assert (first.names, first.levels) == (second.names, second.levels)
            np.testing.assert_array_equal(first.values, second.values)


@pytest.mark.usefixtures("without_pages")
@pytest.mark.filterwarnings("ignore:U has settings")
def test_replay_finds_a_failure_in_any_scenario_or_the_one_that_is_named(capsys):
    method = {"U": {"source": f"{CODE}:unlucky", "fault": "raise"}}
    lines(vary={"methods": [["SIM"], ["U"]]}, method=method, trials=4, seed=3)
    assert main(["task=replay", "output=run"]) == 0
    assert "ZeroDivisionError" in capsys.readouterr().out.split("Replayed")[1]
    assert main(["task=replay", "output=run", "replay.scenario={methods:[SIM]}"]) == 0
    assert "Replayed: ok" in capsys.readouterr().out


@pytest.mark.usefixtures("without_pages")
def test_populations_that_are_fitted_as_tasks_give_the_rows_of_a_single_study():
    frame, population = survey_frame()[0], {"n_estimators": 20}
    grid = {"methods": "SIM", "variable_sets": "all", "fractions": 1, "population": population}
    vary = {"population.kind": ["forest", "linear", "imputed"]}
    whole = run_study(frame, "income", vary=vary, trials=3, output="all", **grid).trials
    for kind, rows in whole.groupby("population.kind"):
        grid["population"] = {**population, "kind": kind}
        assert_same_results(rows, run_study(frame, "income", trials=3, output=kind, **grid).trials)
        models = (Path(x).glob("populations/*") for x in (kind, f"all/population.kind={kind}"))
        assert len({frozenset(path.name for path in own) for own in models}) == 1


@pytest.mark.usefixtures("without_pages")
def test_scenarios_with_two_versions_of_a_method_say_so():
    def run(offset, seeds, **settings):
        Path("mine.py").write_text(f"def mean(X, y):\n    return {offset}")
        method = {"A": {"source": "mine.py:mean"}}
        return lines(vary={"seed": seeds}, methods="A", method=method, **settings)

    run(1.0, [1, 2])
    with pytest.raises(InputError, match=r"'redo=\[A\]'"):
        run(2.0, [3, 2])
    assert not Path("run/seed=3/manifest.json").exists()
    with pytest.warns(UserWarning, match=r"2 versions of mean.*'redo=\[A\]'"):
        run(2.0, [2], redo="A")
    run(2.0, [1, 2], redo="A")
    assert set(stored("run").estimate) == {2}


@pytest.mark.usefixtures("without_pages")
@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
def test_a_sweep_stored_by_release_1_2_opens_whole_and_goes_on(tmp_path):
    shutil.copytree(ROOT / "tests/results/format_3_sweep", tmp_path, dirs_exist_ok=True)
    before = pd.read_csv("run/summary.csv")
    assert main(["task=summarize", "output=run"]) == 0
    keys = list(before.columns[:2])
    after = pd.read_csv("run/summary.csv").sort_values(keys, kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(after[before.columns], before)
    rows = stored("run")
    assert main([*Path("command.txt").read_text().split(), "trials=6"]) == 0
    assert stored("run").query("trial < 4").reset_index(drop=True).equals(rows)
    truths = stored("run").groupby(keys).truth  # that release summed them on several threads
    assert truths.min().tolist() == pytest.approx(truths.max().tolist(), rel=1e-14, abs=0)
    assert len(json.loads(Path("run/scenarios.json").read_text())["scenarios"]) == 4


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("vary={seed:[]}", "gives seed no value"),
        ("vary=seed", "keys with lists of values"),
        ("vary={output:[a,b]}", "one output"),
        ("vary={seed:[1,1]}", "comes twice"),
        ("vary={sede:[1,2]}", "Did you mean seed"),
        ("level=90", "0.9 means 90%"),
        ("reference=NONE", "Unknown reference"),
    ],
)
def test_a_bad_grid_is_refused(setting, message, capsys):
    assert main([*T_TEST, setting]) == 2
    assert message in capsys.readouterr().err
