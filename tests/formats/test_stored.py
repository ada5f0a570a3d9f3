"""Files that a release wrote must open whole in every later one."""

from pathlib import Path

import pytest

import epimedia as em

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("ending", ["xml", "ode"])
def test_an_export_of_format_1_comes_back_as_its_model_file(ending):
    model = em.load(STORED / f"model-1.{ending}")
    assert model == em.load(STORED / "model-1.toml")
    assert (model.infected, model.scenarios, model.until) == (("E", "I"), ("no_media",), 10000)
