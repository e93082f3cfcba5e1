"""A survey without a target, for one weight that serves every item."""

from dataclasses import replace

import numpy as np

from dist_sim.support.errors import InputError
from dist_sim.support.notes import as_note, warning
from dist_sim.survey.assemble import assemble
from dist_sim.survey.describe import describe_survey
from dist_sim.survey.design import design_of
from dist_sim.survey.respondents import with_respondents
from dist_sim.survey.rules.questionnaire import check_table
from dist_sim.survey.survey import Survey
from dist_sim.survey.typed import Typed

RESPONSE = "unit response"


def survey_of_units(typed: Typed, with_target: bool = False) -> Survey:
    """Its target is 0 for each respondent, which leaves a method nothing to model but response.

    `with_target` keeps `data.target` instead, for a method whose weights come from a model of it.
    """
    if not len(typed.frame):
        raise InputError(f"{typed.source} has no rows of data.")
    screened, responded = with_respondents(typed)
    settings, notes = screened.settings, list(screened.notes)
    if with_target:
        survey = assemble(typed)
        if n_gaps := int(np.isnan(survey.target[responded]).sum()):
            raise InputError(
                f"{n_gaps:,} respondents lack {settings.target}, and would get no weight. Choose a "
                "data.target that all respondents have, or a method that models response."
            )
        return survey
    names = [name for name in screened.variables() if name != settings.target]
    if not names and not responded.all():
        notes.append(warning("there is no predictor of response, so all weights rise alike."))
    design = design_of(screened.frame, settings, notes, typed.n_periods)
    if not design.weights_for(len(responded))[responded].any():
        raise InputError("Every respondent has a design weight of 0. Check data.weight.")
    # Rules deduce nothing in the predictors, since only respondents' answers would allow that.
    checked = check_table(screened) if settings.rules or screened.not_applicable else None
    if checked is not None:
        notes += [x for x in checked.notes if as_note(x).code != "deduced"]
    return Survey(
        screened.table(names),
        np.where(responded, 0.0, np.nan),
        RESPONSE,
        typed.source,
        design,
        dict(settings.variable_sets),
        notes=tuple(notes),
        design_predictors=tuple(screened.design_predictors()),
        checked=checked,
    )


def describe_units(survey: Survey) -> list[str]:
    """As `describe_survey`, with the respondents in place of the target."""
    responded = ~np.isnan(survey.target)
    plain = replace(survey, checked=None)  # the rules know no target here
    lines = [x for x in describe_survey(plain, False) if as_note(x).code != "target"]
    if responded.all():
        lines = [x for x in lines if "predictors" not in x.casefold()]
    lines.insert(1, f"Respondents: {responded.sum():,} ({responded.mean():.1%}).")
    return lines
