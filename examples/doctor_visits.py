"""Write visits.csv, the survey of docs/tutorial.md, and print the mean that its gaps hide.

The rows are from the RAND Health Insurance Experiment, as statsmodels ships it. The nonresponse is
synthetic: people with more chronic diseases, and those in poor health, answer less often.
"""

import numpy as np
from scipy.special import expit
from statsmodels.datasets import randhie

people = randhie.load_pandas().data.sample(2000, random_state=1)
ratings = [people.hlthp == 1, people.hlthf == 1, people.hlthg == 1]
health = np.select(ratings, ["poor", "fair", "good"], "excellent")
survey = people[["mdvis", "disea", "physlm", "lncoins", "idp"]].assign(health=health).round(2)
survey.columns = ["visits", "diseases", "limited", "log_coinsurance", "deductible", "health"]
print(f"The mean of visits before nonresponse is {survey.visits.mean():.2f}.")

chance = expit(2.4 - 0.11 * survey.diseases - 0.7 * survey.limited - 0.6 * (health != "excellent"))
responds = np.random.default_rng(1).random(len(survey)) < chance
survey.assign(visits=survey.visits.where(responds).astype("Int64")).to_csv(
    "visits.csv", index=False
)
