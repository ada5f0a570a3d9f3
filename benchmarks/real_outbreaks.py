"""`compare outbreak` on real curves. Name studies to run only those: sars, flu, mpox, covid."""

import sys
import warnings

import pandas as pd
from public_data import data_file

import epimedia as em

OUTBREAK = em.load("outbreak")
NEWS = "1000*news_covid/news_total"


def sars():
    model = OUTBREAK.with_values(sigma=1 / 5, gamma=1 / 4, delay=1)
    yield "Canada", model.with_values(N=5e6), data_file("sars-2003-canada.csv"), {}
    yield "Hong Kong", model.with_values(N=6.7e6), data_file("sars-2003-hong-kong.csv"), {}


def flu():
    for city, rows in pd.read_csv(data_file("flu-1918-cities.csv")).groupby("city"):
        yield city, OUTBREAK.with_values(N=float(rows.population.iloc[0])), rows, {}


def mpox():
    file, reading = data_file("mpox-2022-us.csv"), {"weeks": "mmwr", "start": "2022-05-07"}
    model = OUTBREAK.with_values(sigma=1 / 8, gamma=1 / 7)
    yield "cases", model, file, reading
    yield "cases and news", model, file, reading | {"columns": {"news": "news_monkeypox"}}


def covid():
    people = pd.read_csv(data_file("us-populations.csv"), index_col="state").population
    reading = {"weeks": "mmwr", "cumulative": True, "start": "2020-04-18", "end": "2021-02-27"}
    reading["columns"] = {"deaths": "cumulative_deaths", "news": NEWS}
    for state, rows in pd.read_csv(data_file("covid-us-states.csv")).groupby("state"):
        model = OUTBREAK.with_values(N=float(people[state]), sigma=1 / 3, gamma=1 / 5)
        yield state, model, rows, reading


def row(label, result):
    fit = result.best
    r0, averted = fit.r0, fit.share_averted
    cells = [
        label,
        result.ranking[0].scenario,
        f"{result.feedback_aic:.0f}",
        f"{r0.value:.2f} ({r0.lower:.2f} to {r0.upper:.2f})",
        f"{averted.value:.0%} ({averted.lower:.0%} to {averted.upper:.0%})" if averted else "",
        "yes" if any("residuals" in warning for warning in result.warnings) else "no",
    ]
    return f"| {' | '.join(cells)} |"


warnings.simplefilter("ignore", em.EpimediaWarning)
for study in (sars, flu, mpox, covid):
    if study.__name__ in (sys.argv[1:] or [study.__name__]):
        print(f"\n{study.__name__}\n")
        print("| Data | Best | AIC gained by feedback | R0 | Infections averted | Misfit |")
        print("|---|---|---|---|---|---|")
        for label, model, data, reading in study():
            print(row(label, em.compare(model, data, **reading)), flush=True)
