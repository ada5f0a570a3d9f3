"""examples/towns.toml in the 51 areas of the United States, with local or with national news.

Commuters spend a third of the day away, and each link has its journey back, so that every area
keeps its population.
"""

import time
import tomllib
from pathlib import Path

import pandas as pd
from public_data import data_file

import epimedia as em

people = pd.read_csv(data_file("us-populations.csv"), names=["patch", "N"], header=0)
out = pd.read_csv(data_file("us-commuting.csv"))
back = out.rename(columns={"origin": "destination", "destination": "origin"})
links = pd.concat([out, back]).groupby(["origin", "destination"], as_index=False).sum()
links["rate"] = links.commuters / 3 / links.origin.map(people.set_index("patch").N)

tables = tomllib.loads((Path(__file__).parent.parent / "examples/towns.toml").read_text("utf-8"))
tables["patches"] |= {"table": people, "travel": links}
model = em.Model(**tables).with_values({"I[NY]": 100})

start = time.perf_counter()
r0 = em.analyze(model).r0.value
print(f"R0 = {r0:.6g}; analyze took {time.perf_counter() - start:.1f} s.\n")
measures = ["peak(I)", "peak(I[NY])", "peak(I[CA])", "total(infection)", "endemic(I)"]
print(em.sweep(model, {"w": [0, 1]}, measures).to_pandas().round().to_string(index=False))
