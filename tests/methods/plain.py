"""Slow, dense versions of the formulas, one cell at a time, to hold the fast ones against."""

import numpy as np


def linearised(records, weights, row, by):
    """A cell's linearised variable, as a function that can be applied to either visit's records."""
    kind, _, names = row["statistic"].rstrip(")").partition("(")
    names = names.split(", ") if names else []

    def parts(frame):
        def inside(classifiers):
            found = np.ones(len(frame), dtype=bool)
            for name in names:
                found &= frame[name].notna().to_numpy()
            for name in classifiers:
                found &= row[name] == "Total" or frame[name].to_numpy(object, na_value="Missing") == row[name]
            return found

        values = [frame[name].fillna(0).to_numpy() * inside(by) for name in names]
        return {
            "count": lambda: (inside(by) * 1.0, None),
            "share": lambda: (inside(by) * 1.0, inside(by[:-1]) * 1.0),
            "total": lambda: (values[0], None),
            "mean": lambda: (values[0], inside(by) * 1.0),
            "ratio": lambda: values,
        }[kind]()

    top, bottom = parts(records)
    if bottom is None:
        return lambda frame: parts(frame)[0]
    ratio = weights @ top / (weights @ bottom)
    return lambda frame: (parts(frame)[0] - ratio * parts(frame)[1]) / (weights @ bottom)


def slopes(regressors, weights, values):
    root = np.sqrt(weights)
    return np.linalg.lstsq(regressors * root[:, None], values * root, rcond=1e-10)[0]


def one_stage(values, strata, units, fractions):
    variance = 0.0
    for stratum in np.unique(strata):
        totals = np.array(
            [values[(strata == stratum) & (units == unit)].sum() for unit in np.unique(units[strata == stratum])]
        )
        variance += (1 - fractions[strata == stratum][0]) * len(totals) * totals.var(ddof=1)
    return variance
