"""The tendency by listing every scenario of a request in exact fractions. It shares no code with app/."""

from fractions import Fraction
from itertools import product


def corridor(low, high, steps=None):
    return {"von": str(low), "bis": str(high)} | ({"schritte": steps} if steps else {})


def item(side, low, high, steps=None, volume=None):
    unit = "euroProMwh" if volume else "euroProJahr"
    return {"art": side, unit: corridor(low, high, steps)} | ({"menge": volume} if volume else {})


def value(given, step, cut, more_is_better):
    bad, good = Fraction(given["von"]), Fraction(given["bis"])
    if not more_is_better:
        bad, good = good, bad
    if cut > 0:
        bad += (good - bad) * cut / 100
    else:
        good += (good - bad) * cut / 100
    return bad + (good - bad) * (
        Fraction(step, given["schritte"] - 1) if given["schritte"] > 1 else Fraction(1, 2)
    )


def results(body, cut):
    items, volumes = body["posten"], body.get("mengen", [])
    amounts = []
    for own in items:
        given, earns = own.get("euroProJahr") or own["euroProMwh"], own["art"] == "ERLOES"
        amounts.append([value(given, i, cut, earns) * (1 if earns else -1) for i in range(given["schritte"])])
    for chosen in product(*amounts):
        sums = dict.fromkeys([None, *(volume["name"] for volume in volumes)], 0)
        for own, amount in zip(items, chosen, strict=True):
            sums[own.get("menge")] += amount
        earnings = [
            [sums[name] * value(mwh, i, cut, sums[name] > 0) for i in range(mwh["schritte"])]
            for name, mwh in ((volume["name"], volume["mwhProJahr"]) for volume in volumes)
        ]
        yield from (sum(earned, sums[None]) for earned in product(*earnings))
