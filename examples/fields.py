"""Fields on three real data sets.

Usage: python examples/fields.py pm10|lip_cancer|influenza FOLDER

FOLDER has long tables of public data, with the columns that each function reads. PM10 is the
European Environment Agency's (pm10_table.py writes it), lip cancer is from Clayton and Kaldor 1987,
and influenza is the Robert Koch Institute's, from R's package surveillance.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sparsegp import LinearMean, SpInGP, auto_fit, spatial


def pm10(folder: Path) -> None:
    """The default model of 69 stations, each of which is then predicted from the others."""
    rows = pd.read_csv(folder / "pm10_germany_2005.csv", parse_dates=["date"])
    result = auto_fit(rows["date"], rows["pm10"], location=rows[["x_km", "y_km", "altitude"]])
    mean, variance = result.posterior.leave_place_out()
    errors = rows["pm10"] - mean
    print(result.model.kernel, f"log p {result.log_likelihood:.1f}", sep="\n")
    print(f"RMSE {np.sqrt(np.mean(errors**2)):.2f}")
    print(f"within their 95% interval: {np.mean(errors**2 < 1.96**2 * variance):.1%}")


def lip_cancer(folder: Path) -> None:
    """The effect of outdoor work under each field, and the counties at most risk."""
    rows = pd.read_csv(folder / "lip_cancer.csv")
    neighbours = pd.read_csv(folder / "lip_cancer_neighbours.csv")
    work = rows["outdoor_work"]
    where = {"location": rows["county"], "covariates": (work - work.mean()) / work.std()}
    for field in (spatial.CAR(neighbours), spatial.BYM2(neighbours)):
        gp = SpInGP(field, mean=LinearMean(prior_variance=1), likelihood="poisson")
        posterior = gp.fit(
            None, rows["observed"], offset=np.log(rows["expected"]), **where
        ).posterior
        slope, error = posterior.coefficients[1], posterior.coefficient_covariance[1, 1] ** 0.5
        print(f"{posterior.model.kernel}: slope {slope:.3f} ± {error:.3f}")
    rows["risk"] = posterior.predict_expected(None, **where)[0]
    print(rows.nlargest(5, "risk").to_string(index=False))


def influenza(folder: Path) -> None:
    """Weekly counts in 140 districts: a forecast of the last year, and then of the next."""
    rows = pd.read_csv(folder / "influenza.csv", parse_dates=["week"])
    neighbours = pd.read_csv(folder / "influenza_neighbours.csv")
    year = pd.Timedelta(weeks=52)
    late = rows["week"] > rows["week"].max() - year
    past, last = rows[~late], rows[late]

    def where(part: pd.DataFrame) -> dict[str, Any]:
        return {"location": part["district"], "offset": np.log(part["population"])}

    settings = {"neighbours": neighbours, "likelihood": "negative-binomial"}
    result = auto_fit(past["week"], past["cases"], **where(past), **settings)
    low, high = result.posterior.interval(last["week"], include_noise=True, **where(last))
    print(result.model, f"within their 95% interval: {last['cases'].between(low, high).mean():.1%}")
    expected = result.posterior.predict_observed(last["week"], **where(last))[0]
    whole = result.posterior.update(last["week"], last["cases"], **where(last))
    following = whole.predict_observed(last["week"] + year, **where(last))[0]
    totals = last.assign(expected=expected, following=following).groupby("district")
    print(totals[["cases", "expected", "following"]].sum().describe().round(1))


if __name__ == "__main__":
    examples = {each.__name__: each for each in (pm10, lip_cancer, influenza)}
    if len(sys.argv) != 3 or sys.argv[1] not in examples:
        sys.exit(__doc__)
    examples[sys.argv[1]](Path(sys.argv[2]))
