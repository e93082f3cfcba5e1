"""A statistic has one estimate and one interval, whichever route leads to it."""

import numpy as np
import pandas as pd
import pytest

from dist_sim.inference.analysis import Analysis
from dist_sim.inference.estimands.column_statistic import ColumnStatistic
from dist_sim.inference.statistics import parse_statistics
from dist_sim.methods.adjustment import ImputedDraws
from dist_sim.methods.protocol import Context, Sample
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

RANDOM = np.random.default_rng(3)
DESIGN = Design(RANDOM.uniform(1, 3, 90), np.arange(90) // 45, np.arange(90) // 3)
GAPS = np.arange(90) % 4 == 0


def pooled(name, draws):
    copies = [Table.from_frame(pd.DataFrame({"y": values})) for values in draws]
    return ColumnStatistic(*parse_statistics(name), "y").from_copies(copies, DESIGN, 0, 0)[0]


def test_the_mean_of_a_rare_answer_has_the_interval_of_its_proportion():
    draws = np.where(GAPS, RANDOM.random((5, 90)) < 0.1, np.arange(90) % 31 == 1) * 1.0
    mean = pooled("mean", draws)
    assert mean == pooled("proportion", draws)
    assert mean.estimate - 2 * mean.std_error < 0 < mean.ci_low


@pytest.mark.parametrize("name", ["mean", "total", "q25"])
def test_a_fit_and_its_copies_give_the_same_estimate(name):
    draws = np.where(GAPS, RANDOM.gamma(2, size=(5, 90)), RANDOM.gamma(2, size=90))
    table = Table.from_frame(pd.DataFrame(index=range(90)))
    sample = Sample(table, np.arange(90), np.where(GAPS, np.nan, draws[0]), DESIGN)
    analysis = Analysis(lambda *_: ImputedDraws(draws), sample, Context(0))
    found = analysis.estimate(*parse_statistics(name))
    assert found.std_error > 0
    assert vars(pooled(name, draws).as_estimate()) == pytest.approx(vars(found))
