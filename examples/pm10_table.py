"""Write the table that the gallery's map reads, from the data set DE_RB_2005 of R's package gstat.

Usage: python examples/pm10_table.py DE_RB_2005.rda  (needs: pip install rdata)

The file is in the folder data/ of https://github.com/cran/gstat. It holds daily means of PM10 from
the European Environment Agency's AirBase.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import rdata

with warnings.catch_warnings():  # of R's classes, whose plain fields are all that we need
    warnings.simplefilter("ignore")
    source = rdata.read_rda(sys.argv[1])["DE_RB_2005"]

station, day = source.index.T - 1
east, north = np.round(np.asarray(source.sp.coords)[station].T / 1000, 3)
table = {
    "date": pd.date_range("2005-01-01", "2005-12-31")[day],
    "station": source.sp.data["station_european_code"].to_numpy()[station],
    "x_km": east,
    "y_km": north,
    "altitude": source.sp.data["station_altitude"].to_numpy()[station],
    "pm10": source.data["PM10"].to_numpy(),
}
pd.DataFrame(table).to_csv("pm10_germany_2005.csv", index=False)
