import numpy as np
from helpers import sir

import epimedia as em


def test_the_figure_draws_both_courses():
    result = em.analyze("sirs-saturating")
    *states, lead = result.plot().axes
    assert [axes.get_title("left") for axes in states] == [
        "S: susceptible",
        "I: infectious",
        "R: recovered",
    ]
    assert (lead.get_xlabel(), lead.get_ylabel()) == ("time (day)", "infected (I)")
    peaks = {line.get_label(): line.get_ydata().max() for line in lead.lines}
    effect = result.media_effect
    np.testing.assert_allclose(
        [peaks["with media"], peaks["without media"]],
        [effect.with_media.peak, effect.no_media.peak],
        rtol=1e-4,
    )


def test_unbounded_growth_does_not_flatten_the_other_course():
    lead = em.analyze("awareness").plot().axes[-1]
    assert lead.get_yscale() == "log"
    assert lead.get_ylim()[1] < 1e9


def test_a_batch_is_drawn_as_its_median_and_shows_in_a_notebook():
    runs = em.simulate(sir(), np.arange(100.0), {"beta": np.linspace(0.2, 0.5, 31)})
    figure = runs.plot("I")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), np.median(runs["I"], axis=0))
    assert figure._repr_png_().startswith(b"\x89PNG")
