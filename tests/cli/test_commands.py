import re
import shutil

import numpy as np
import pandas as pd
import pytest

from dist_sim import estimate_mean, read_table
from dist_sim.cli.main import main
from dist_sim.cli.overrides import compose_jobs
from dist_sim.execution.session import Session
from tests.surveys import ROOT, run_command, stored, table_arguments


@pytest.fixture
def without_ray(monkeypatch, tmp_path):
    monkeypatch.setattr(Session, "start", lambda *_: pytest.fail("Ray was started"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("methods=[SIM,GFR]", "Unknown method 'GFR'.*Valid choices: STACK, DRF"),
        ("methods=SIM,GRF", r"'methods=\[SIM,GRF\]' for a list"),
        ("method=GFR", "Unknown method 'GFR'"),
        ("hydra.verbose=true", "hydra.verbose is not offered"),
        ("-m hydra/launcher=joblib", "hydra/launcher is not offered"),
        ("-m experiment=glob(z*)", "matches no file"),
        ("mirror=ftp://host/a", "Unknown kind of mirror 'ftp'"),
        ("mirror=out/copy output=out", "lies inside the output"),
        ("mirror=copy task=estimate", "mirror belongs to task=advise or simulate"),
        ("method.GRF.n_estimator=5", "Did you mean method.GRF.n_estimators"),
        ("method.GRF.n_estimators=0", "method.GRF.n_estimators must be a whole number"),
        ("method.GRX.n_estimators=5", "Unknown method 'GRX'"),
        ("fractions=[25]", "above 0 and at most 1, not 25"),
        ("fractions=[half]", "not 'half'"),
        ("fractions=[0.001]", "Valid fractions run from 0.005"),
        ("variable_sets=[core]", "Valid choices: ranked, all"),
        ("data.target=incom", "Did you mean income"),
        ("data.variable_sets.core=[age,regoin]", "Did you mean REGION"),
        ("data.pth=x", "Did you mean data.path"),
        ("data.target=age", "no missing value"),
        ("data.target=age task=estimate", "no missing value"),
        ("population=forrest", "Did you mean forest"),
        ("trails=5", "Did you mean trials"),
        ("trials=0", "trials must be a whole number"),
        ("experiment=ful", "Did you mean full"),
        ("task=estimat", "Did you mean estimate"),
        ("ray.num_cpus=0", "ray.num_cpus must be"),
        ("survey.csv", "key=value"),
        ("task=summarize output=nowhere", "There is no study in nowhere"),
        ("-m method.GRF.n_estimators=5,0", "n_estimators must be a whole number"),
    ],
)
def test_a_mistake_is_refused_briefly_before_anything_starts(
    without_ray, capsys, arguments, message
):
    assert main([*table_arguments(without_ray), *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert [path.name for path in without_ray.iterdir()] == ["survey.csv"]


def settings_of(*arguments):
    return compose_jobs(arguments, multirun=False, config_dir=None)[0].config


def test_full_is_the_papers_grid_and_trials_overrides_both_counts():
    study = settings_of("experiment=full").study
    counts = [study.most_trials(name, x) for name in study.variable_sets for x in study.fractions]
    assert (counts, len(study.methods)) == ([1000] + [500] * 8, 10)
    assert settings_of("experiment=full", "trials=500").study.most_trials("core", 0.05) == 500
    extended = settings_of("experiment=extended").study
    assert vars(extended) == {
        **vars(study),
        "methods": (*study.methods, "DRF", "REG", "STACK", "LOGIT", "HOTDECK", "FULL"),
    }


@pytest.mark.parametrize(
    ("arguments", "kind"),
    [
        ("", "forest"),
        ("population.n_estimators=9", "forest"),
        ("population.truncate_at=auto", "paper"),
        ("population.truncate_at=null", "paper"),
        ("experiment=full", "paper"),
        ("experiment=extended population.nonignorable=1", "paper"),
        ("experiment=full population=linear", "linear"),
        (
            "population=complete population.response_rate=0.6 population.response={age:-1}",
            "complete",
        ),
    ],
)
def test_which_population_a_command_gets(arguments, kind):
    assert settings_of(*arguments.split()).study.population.kind == kind


def test_a_sweep_of_populations_ends_with_one_table_and_reports_on_each(tmp_path):
    grid = ["methods=[SIM]", "fractions=[1]", "variable_sets=[all]", "trials=30", "output=out"]
    swept = ["-m", "population=paper,forest,linear"]
    table = run_command(*table_arguments(tmp_path), *grid, *swept, cwd=tmp_path).split("All jobs")[
        1
    ]
    assert re.search("paper.*forest.*linear.*use control variates", table, re.DOTALL)
    for kind in "paper", "forest":
        page = (tmp_path / f"out/population={kind}/report.html").read_text()
        assert "Simulated respondents" in page
        assert bool(re.search(r"recipe makes.*\d of .*\d on all", page)) == (kind == "paper")


def test_file_and_column_names_need_no_quoting_for_hydra():
    data = settings_of(
        "data.path=a, b (1)/é.csv", "data.target=revenu né", "data.exclude=[âge,n° 1]"
    ).data
    assert (data.path, data.target, data.exclude) == (
        "a, b (1)/é.csv",
        "revenu né",
        ("âge", "n° 1"),
    )


def test_settings_can_come_from_the_users_own_files(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "mine.yaml").write_text("kind: table\npath: a.csv\ntarget: y\n")
    assert compose_jobs(["data=mine"], False, str(tmp_path))[0].config.data.target == "y"


def test_a_sweep_shares_one_ray_and_ends_with_one_table(tmp_path):
    grid = ["methods=[SIM,GRF]", "fractions=[0.5]", "trials=3", "output=out"]
    swept = ["-m", "seed=1,2", "method.GRF.n_estimators=10,20"]
    output = run_command(*table_arguments(tmp_path), *grid, *swept, cwd=tmp_path)
    combined = pd.read_csv(tmp_path / "out/summary.csv")
    assert combined.columns[:3].tolist() == ["seed", "method.GRF.n_estimators", "variable_set"]
    assert combined.groupby("method").bias.nunique().to_dict() == {"GRF": 4, "SIM": 2}
    assert len({node for job in tmp_path.glob("out/*seed*") for node in stored(job).node}) == 1
    assert "All jobs" in output


def test_the_commands_estimates_equal_those_from_python(tmp_path):
    arguments = [*table_arguments(tmp_path), "task=estimate", "experiment=extended", "bootstrap=4"]
    output = run_command(*arguments, "variable_sets=[all]", "output=out", cwd=tmp_path)
    estimates = pd.read_csv(tmp_path / "out/estimates.csv")
    assert estimates.status.tolist() == ["ok"] * 15 + ["skipped"]
    frame = read_table(tmp_path / "survey.csv")
    for row in estimates[:15].itertuples():
        result = estimate_mean(frame, "income", row.method, bootstrap=4)
        assert (result.estimate, result.std_error) == (row.estimate, row.std_error)
        assert row.method in output


def test_tree_exports_cells_whose_weights_and_imputations_agree(without_ray, capsys):
    assert (
        main([*table_arguments(without_ray, 2000), "task=tree", "methods=[GCT,RRT]", "output=."])
        == 0
    )
    assert "age" in capsys.readouterr().out.split("RRT cells")[1]
    frame = read_table("survey.csv")
    for method, rows in pd.read_csv("cells.csv").groupby("method"):
        expected = estimate_mean(frame, "income", method, bootstrap=0).estimate
        assert rows.imputed.mean() == pytest.approx(expected)
        assert np.average(rows.imputed, weights=rows.weight) == pytest.approx(expected)
        assert (without_ray / "figures" / f"tree_{method}_ranked.svg").exists()


def test_importance_lists_and_plots_the_rankings(without_ray):
    """The two rankings differ from each other, from the file's order and from the alphabet."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(2000, 3)), columns=["a", "b", "c"])
    income = 2 * frame.b + frame.c + random.normal(size=2000)
    responded = 2 * frame.c + frame.a + random.logistic(size=2000) > 0
    arguments = table_arguments(without_ray)
    frame.assign(income=income.where(responded)).to_csv("survey.csv", index=False)
    assert main([*arguments, "task=importance", "output=."]) == 0
    scores = pd.read_csv("importance.csv")
    assert scores.variable.tolist() == ["b", "c", "a"]
    assert scores.target_rank.tolist() == [1, 2, 3]
    assert scores.response_rank.tolist() == [3, 1, 2]
    assert (without_ray / "figures" / "importance.png").exists()


@pytest.fixture
def stored_run(without_ray):
    shutil.copytree(ROOT / "tests/results/format_1", without_ray, dirs_exist_ok=True)
    return ["output=run", "data.path=survey.csv"]


def test_replay_repeats_a_row_and_exports_its_sample(stored_run, capsys):
    wanted = ["replay.method=SIM", "replay.trial=2", "replay.export=sample.csv"]
    assert main(["task=replay", *stored_run, *wanted]) == 0
    expected = stored("run").query("method == 'SIM' and trial == 2").estimate.item()
    replayed = re.search(r"Replayed: ok, estimate (\S+)\.", capsys.readouterr().out)[1]
    assert float(replayed) == pytest.approx(expected, rel=1e-12)
    assert pd.read_csv("sample.csv").income.mean() == pytest.approx(expected)


def test_replay_shows_the_first_failure_with_its_traceback(stored_run, capsys):
    assert main(["task=replay", *stored_run]) == 0
    assert re.search(r"Traceback.*MethodFailure", capsys.readouterr().out, re.DOTALL)
    pd.read_csv("survey.csv")[1:].to_csv("survey.csv", index=False)
    assert main(["task=replay", *stored_run]) == 2
    assert "The data have changed" in capsys.readouterr().err


def test_summarize_needs_neither_ray_nor_the_data(stored_run, tmp_path):
    (tmp_path / "survey.csv").unlink()
    (tmp_path / "ray.py").write_text("raise SystemExit('Ray was imported')")
    assert "GRF" in run_command("task=summarize", "output=run", cwd=tmp_path)
    assert pd.read_csv("run/summary.csv").n_ok.sum() == 9
    assert (tmp_path / "run/report.html").exists()
