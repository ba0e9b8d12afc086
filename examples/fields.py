"""Fields on three real data sets.

Usage: python examples/fields.py pm10|lip_cancer|influenza FOLDER

FOLDER has the long tables that docs/spatial.md describes.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from sparsegp import LinearMean, SpInGP, auto_fit, fixed, kernels, spatial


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
    """Weekly counts in 140 districts, and a forecast of the next year for each."""
    rows = pd.read_csv(folder / "influenza.csv", parse_dates=["week"])
    neighbours = pd.read_csv(folder / "influenza_neighbours.csv")
    outbreaks = spatial.BYM2(neighbours) * kernels.Matern12(fixed(1))
    season = kernels.Periodic(lengthscale=fixed(1), period=fixed(365.25), order=3)
    gp = SpInGP(
        outbreaks + kernels.Matern12() + season, mean=LinearMean(), likelihood="negative-binomial"
    )
    offset = np.log(rows["population"])
    result = gp.fit(
        rows["week"], rows["cases"], location=rows["district"], offset=offset, explore=False
    )
    print(result.model, f"log p {result.log_likelihood:.1f}", sep="\n")

    latest = rows[rows["week"] == rows["week"].max()]
    ahead = pd.concat(
        latest.assign(week=latest["week"] + pd.Timedelta(weeks=n)) for n in range(1, 53)
    )
    where = {"location": ahead["district"], "offset": np.log(ahead["population"])}
    ahead["cases"] = result.posterior.predict_observed(ahead["week"], **where)[0]
    yearly = rows.groupby("district")["cases"].sum() * 52 / rows["week"].nunique()
    forecast = ahead.groupby("district")["cases"].sum()
    print(pd.DataFrame({"a past year": yearly, "the next": forecast}).describe().round(1))


if __name__ == "__main__":
    examples = {each.__name__: each for each in (pm10, lip_cancer, influenza)}
    if len(sys.argv) != 3 or sys.argv[1] not in examples:
        sys.exit(__doc__)
    examples[sys.argv[1]](Path(sys.argv[2]))
