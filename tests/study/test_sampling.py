import numpy as np
import pytest

from dist_sim import InputError
from dist_sim.data.load import survey_from_frame
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import build_method
from dist_sim.study.population import fit_population
from dist_sim.study.sampling import Sampler
from dist_sim.study.settings import PopulationSettings, SamplingSettings, StudySettings
from dist_sim.study.trial import Simulation, Trial
from dist_sim.workers import SERIAL
from tests.surveys import survey_frame

DESIGNS = {
    "srs": {},
    "proportional": {"design": "stratified", "strata": "band"},
    "equal": {"design": "stratified", "strata": "band", "allocation": "equal"},
    "pps": {"design": "pps", "size": "size"},
}


def survey_of(n_rows):
    """`size` and `band` follow the income, and no method may see them."""
    frame, full = survey_frame(n_rows)
    frame = frame.assign(size=full**2, band=np.digitize(full, [150, 185]))
    return survey_from_frame(frame, "income", exclude=["size", "band"])


@pytest.mark.parametrize("fraction", [0.1, 0.63, 1.0])
@pytest.mark.parametrize("design", DESIGNS)
def test_rows_are_drawn_as_often_as_their_weights_say(design, fraction):
    sampler = Sampler.for_survey(survey_of(100), SamplingSettings(**DESIGNS[design]))
    random, counts, chances = np.random.default_rng(0), np.zeros(100), np.zeros(100)
    for _ in range(2000):
        rows, drawn = sampler.draw(fraction, random)
        assert len(set(rows)) == len(rows) == round(100 * fraction)
        counts[rows] += 1
        chances[rows] = 1 / drawn.weights
    assert chances.sum() == pytest.approx(100 * fraction)
    assert np.all(np.abs(counts / 2000 - chances) <= 4.5 * np.sqrt(chances * (1 - chances) / 2000))


@pytest.mark.parametrize("design", ["equal", "pps"])
def test_weighting_removes_the_bias_of_informative_sampling(design):
    survey = survey_of(2000)
    model = fit_population(survey.predictors, survey.target, PopulationSettings(20), 0, SERIAL)

    def errors(name, count, **sampling):
        sampler = Sampler.for_survey(survey, SamplingSettings(**sampling))
        simulation = Simulation(model, sampler, StudySettings(("all",), (0.2,), (name,), count))
        method = build_method(name, {"n_estimators": 20} if name in ("GRF", "GCF") else {})
        draws = (simulation.draw(survey.predictors, Trial("all", 0.2, x, ())) for x in range(count))
        results = [(method(sample, Context(0)), truth) for sample, truth in draws]
        return np.array(
            [(x.estimate - truth, x.ci_low <= truth <= x.ci_high) for x, truth in results]
        ).T

    full, covered = errors("FULL", 600, **DESIGNS[design])
    assert abs(full.mean()) < 3 * full.std() / np.sqrt(600)
    assert covered.mean() == pytest.approx(0.95, abs=0.025)
    for name in "SIM", "GRT", "GRF", "GCF":
        # Each method keeps the bias from nonresponse that it has under simple random sampling.
        own = errors(name, 60)[0].mean()
        ignored = errors(name, 60, **DESIGNS[design], weighted=False)[0].mean()
        assert ignored - own > 15
        assert abs(errors(name, 60, **DESIGNS[design])[0].mean() - own) < 0.1 * (ignored - own)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"design": "pps"}, "sampling.size"),
        ({"design": "pps", "size": "rooms"}, "positive number in every row"),
        ({"design": "stratified"}, "Set sampling.strata"),
        ({"design": "stratified", "strata": "bnd"}, "Did you mean band"),
        ({"design": "stratified", "strata": "age"}, "two in each of"),
    ],
)
def test_an_impossible_design_is_explained(settings, message):
    with pytest.raises(InputError, match=message):
        Sampler.for_survey(survey_of(200), SamplingSettings(**settings)).sample_size(0.1)
