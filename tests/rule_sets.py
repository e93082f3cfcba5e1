"""Random rule sets, each with a synthetic table that meets it, and a check in pandas alone."""

import numpy as np
import pandas as pd


def random_rule_set(seed, n=60):
    """The complete table, the same with gaps, and rules of all five kinds that share columns."""
    random = np.random.default_rng([30, seed])
    household = np.sort(random.integers(0, n // 3, n))
    unit = random.choice([1, 1, 100, 10_000])
    full = pd.DataFrame({"household": household, "age": random.integers(5, 85, n)})
    full["kind"] = random.choice(list("abc"), n)
    rules = {"asked_if": {}, "bounds": {}, "derived": {}, "sums": {}}
    rules["same_within"] = {"household": []}
    filters = ['kind == "a"', 'kind not in ["b"]', "age >= 30", 'age < 50 or kind == "c"']
    amounts = []

    def amount():
        return pd.Series((unit * random.gamma(2, 20, n)).round(random.choice([0, 2])))

    def some(count):
        return random.choice(amounts, min(count, len(amounts)), replace=False).tolist()

    def shared(name):
        rules["same_within"]["household"].append(name)
        return pd.Series(amount().to_numpy()[household])

    def skip(name):
        for count in 2, 1:
            condition = " and ".join(f"({x})" for x in random.choice(filters, count))
            if (asked := full.eval(condition)).sum() >= 15:
                break
        else:
            asked = full.eval(condition := "age >= 30")
        rules["asked_if"][name] = condition
        return (shared(name) if random.random() < 0.2 else amount()).where(asked)

    def derived(name):
        first, second = some(2)
        forms = [f"2 * {first} + age", f"{first} + {second} / 4", f"3 * {first} - {second}"]
        rules["derived"][name] = str(random.choice(forms))
        return full.eval(rules["derived"][name])

    def total(name):
        # A part that is never seen below 0 is taken to be 0 or more, so gaps must hide no sign.
        parts = [x for x in some(random.integers(2, 5)) if not (full[x] < 0).any()]
        rules["sums"][name] = parts if len(parts) > 1 else amounts[:2]
        return full[rules["sums"][name]].sum(axis=1)

    kinds = [skip, derived, total, *random.choice([skip, derived, total, total, shared], 3)]
    for number, kind in enumerate([shared, None, None, *random.permutation(kinds)]):
        name = f"x{number}"
        full[name] = kind(name) if kind else amount()
        amounts.append(name)
        if full[name].count() > 30:
            filters.append(f"{name} > {np.floor(full[name].median()) + 0.0625}")
    for name in some(random.integers(2, 5)):
        other = random.choice([x for x in amounts if x != name])
        factor = random.choice([0.5, 1, 2])
        room = (full[name] - factor * full[other]).max()
        low, high = float(np.floor(full[name].min())), float(np.ceil(full[name].max()))
        if random.random() < 0.6 and pd.notna(room):
            high = f"{factor} * {other} + {np.ceil(room)}"
        rules["bounds"][name] = [low, high]
    gaps = random.random(full.shape) < random.uniform(0.1, 0.45)
    return full, full.mask(gaps & (full.columns != "household")), rules


def broken_rows(copy, rules):
    """For each rule, the rows that break it or have a gap that it should have filled."""

    def differ(first, second):
        return ~np.isclose(first, second, rtol=1e-9, atol=1e-7, equal_nan=True)

    broken = {}
    for name, condition in rules.get("asked_if", {}).items():
        broken[f"asked_if.{name}"] = copy[name].notna() != copy.eval(condition)
    for name, ends in rules.get("bounds", {}).items():
        low, high = (copy.eval(x) if isinstance(x, str) else x for x in ends)
        broken[f"bounds.{name}"] = (copy[name] < low - 1e-7) | (copy[name] > high + 1e-7)
    for name, formula in rules.get("derived", {}).items():
        broken[f"derived.{name}"] = differ(copy[name], copy.eval(formula))
    for name, parts in rules.get("sums", {}).items():
        broken[f"sums.{name}"] = differ(copy[name], copy[parts].sum(axis=1))
    for group, names in rules.get("same_within", {}).items():
        for name in names:
            broken[f"same_within.{name}"] = copy.groupby(group)[name].transform("nunique") > 1
    return pd.DataFrame(broken)
