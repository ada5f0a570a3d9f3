import asyncio
import http.client
import json
import math
import re
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

import epimedia as em
from epimedia.cli import main
from epimedia.report.explorer.chart import thinned
from epimedia.report.explorer.choice import Choice, Subject
from epimedia.report.explorer.page import page_of
from epimedia.report.explorer.sliders import stops_for
from epimedia.report.explorer.worker import answers

MARKUP = "</script><img src=x><b id=mine>$$x$$ {{ 1 + 1 }} \"'"
SIS = em.Model(
    name=MARKUP,
    time_unit="<b id=mine>",
    infected=["I"],
    until=100,
    states={"S": 990, "I": {"initial": 10, "doc": "<b id=mine>"}},
    parameters={
        "beta": {"value": 0.3, "range": [0.1, 0.5], "doc": MARKUP, "unit": MARKUP},
        "days": 10,
        "gamma": "1/days",
        "m": 0.002,
        "runaway": 0,
    },
    flows={
        "infection": "S -> I : beta*S*I/(S + I)/(1 + m*I)",
        "recovery": "I -> S : gamma*I",
        "growth": "-> I : runaway*I^2",
    },
    scenarios={"no_media": {"m": 0}, MARKUP: {"days": 5}},
)


@pytest.fixture(scope="module")
def explorer():
    async def in_a_notebook():
        return em.explore(SIS, browser=False)

    # In another thread, since Playwright may have a loop running in this one.
    with (
        ThreadPoolExecutor(1) as pool,
        pool.submit(asyncio.run, in_a_notebook()).result() as served,
    ):
        yield served
    with pytest.raises(ConnectionRefusedError):
        fetch(served, "/")


def fetch(explorer, path, headers=None):
    connection = http.client.HTTPConnection(urlsplit(explorer.url).netloc, timeout=30)
    try:
        connection.request("GET", path, headers=headers or {})
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.fixture(scope="module")
def opened(browser, explorer):
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)  # the workers must start, perhaps on a busy machine
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith(explorer.url) or faults.append(r.url))
    page.goto(explorer.url)
    yield page
    assert not faults


@pytest.fixture
def page(opened):
    opened.get_by_role("button", name="Reset").click()
    return opened


def text_of(page, panel):
    return page.locator(f"#{panel}[aria-busy=false]").inner_text()


def box(page, name):
    return page.locator(".slider", has=page.get_by_label(name, exact=True)).locator(".typed")


def enter(page, name, text):
    box(page, name).fill(text)
    box(page, name).press("Enter")


def test_the_numbers_and_pictures_follow_a_slider(page):
    assert "R0 = 3\n" in text_of(page, "r0")
    curves = page.locator("#course[aria-busy=false] path")
    before = curves.first.get_attribute("d")
    page.get_by_role("slider", name="beta").press("End")
    assert "R0 = 5\n" in text_of(page, "r0")
    # At rest, 5*(1 - I/1000) = 1 + I/500.
    assert f"I = {4 / 0.007:.3f}" in text_of(page, "equilibria")
    assert "proved to be all" in text_of(page, "equilibria")
    assert curves.first.get_attribute("d") != before
    assert curves.count() == 2
    assert "dI/dt = 0" in text_of(page, "plane")
    assert page.locator("#plane .overlay .stable").count() == 1
    assert "R0 is 1 at beta = 0.1" in text_of(page, "diagram")


def test_a_scenario_moves_the_sliders_and_the_values_download(page, tmp_path):
    page.get_by_label("Scenario").select_option(index=2)
    page.get_by_role("slider", name="beta").press("ArrowRight")
    assert "R0 = 1.51\n" in text_of(page, "r0")
    text_of(page, "course")
    assert [box(page, name).input_value() for name in ("days", "gamma")] == ["5", "0.2"]
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    download.value.save_as(tmp_path / "saved.toml")
    expected = SIS.with_values(days=5, beta=0.302)
    assert em.load(tmp_path / "saved.toml").parameters == expected.parameters


def test_the_models_text_stays_text(page):
    assert "<b id=mine>" in text_of(page, "course")
    assert page.locator("h1").inner_text() == page.title() == MARKUP
    assert page.locator("#mine, img").count() == 0


def test_a_failure_is_a_message_and_the_page_goes_on(page):
    enter(page, "runaway", "1")
    assert "blows up at t = " in text_of(page, "course")
    enter(page, "days", "0")
    assert "division by zero" in text_of(page, "r0")
    assert "R0 =" not in text_of(page, "r0")
    assert "division by zero" in text_of(page, "course")
    assert box(page, "gamma").input_value() == ""
    page.get_by_role("button", name="Reset").click()
    assert "R0 = 3\n" in text_of(page, "r0")


def test_a_fast_drag_builds_no_queue_and_marks_what_is_behind(page):
    text_of(page, "r0")
    drag = """(slider) => {
      window.drawn = 0;
      new MutationObserver(() => window.drawn++).observe(r0, { childList: true });
      for (let k = 0; k <= slider.max; k++) {
        // No answer can arrive meanwhile, so R0 falls further behind than the page allows.
        for (const start = performance.now(); k === 1 && performance.now() < start + 110; );
        slider.value = k;
        slider.dispatchEvent(new Event("input"));
      }
      return [Number(slider.max), r0.classList.contains("pending")];
    }"""
    moves, is_pending = page.get_by_role("slider", name="beta").evaluate(drag)
    assert is_pending
    assert "R0 = 5\n" in text_of(page, "r0")
    assert page.evaluate("window.drawn") < moves / 2


UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.mark.parametrize(
    ("path", "status"),
    [("/", 200), ("/explorer.js", 200), ("/model.toml", 200), ("/socket", 101), ("/../x", 404)],
)
def test_only_its_own_page_is_answered(explorer, path, status):
    own, port = UPGRADE if path == "/socket" else {}, urlsplit(explorer.url).port
    assert fetch(explorer, path, own | {"Origin": explorer.url[:-1]}) == status
    for foreign in (
        {"Host": f"other.example:{port}"},
        {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
        {"Origin": "http://other.example"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert fetch(explorer, path, own | foreign) == 403


@pytest.mark.parametrize("choice", ["[", '{"values":{"days":0}}', '{"scenario":"none"}'])
def test_a_bad_choice_is_not_downloaded(explorer, choice):
    assert fetch(explorer, f"/model.toml?choice={choice}") == 400


def test_the_command_opens_the_address_that_it_prints_and_ends_on_ctrl_c(capsys, monkeypatch):
    pages = {}

    def visit(address):
        try:
            connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=30)
            connection.request("GET", "/")
            pages[address] = connection.getresponse().read().decode()
        finally:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("webbrowser.open", visit)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["explore", "sis-saturating", "--scenario", "no_media", "--set", "gamma=0.123"])
    printed = capsys.readouterr().out
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\n", printed)
    assert '"scenario": "no_media"' in pages[printed.strip()]
    assert '"value": 0.123' in pages[printed.strip()]


def refusal(capsys, *options):
    with pytest.raises(SystemExit, match=r"^2$"):
        main(["explore", "sis-saturating", "--no-browser", *options])
    return capsys.readouterr().err


def test_bad_input_and_a_missing_extra_are_told(capsys, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal(capsys, "--port", str(taken.getsockname()[1]))
    assert "65535 or less" in refusal(capsys, "--port", "70000")
    assert "Did you mean 'gamma'" in refusal(capsys, "--set", "gama=1")
    assert "positive" in refusal(capsys, "--until", "0")
    monkeypatch.setitem(sys.modules, "tornado", None)
    assert 'pip install ".[explore]"' in refusal(capsys)


@pytest.mark.parametrize(
    ("value", "low", "high", "ends", "is_logarithmic"),
    [
        (0.3, 0.1, 0.5, (0.1, 0.5), False),
        (1.2e-8, 5e-9, 5e-7, (5e-9, 5e-7), True),
        (1e-6, 0, 1e-3, (0, 1e-3), True),
        (1e9, -math.inf, math.inf, (1e8, 1e10), True),
        (0, -math.inf, math.inf, (0, 10), True),
        (-2, -math.inf, math.inf, (-6, 2), False),
        (2, 1, math.inf, (1, 20), True),
        (1, 100, math.inf, (100, 1100), False),
    ],
)
def test_slider_stops(value, low, high, ends, is_logarithmic):
    stops, scale = stops_for(value, low, high)
    assert (stops[0], stops[-1], scale) == (*ends, is_logarithmic)
    assert len(stops) >= 100
    assert (np.diff(stops) > 0).all()


def test_thinning_keeps_a_spike():
    points = np.column_stack([np.arange(100_000) // 25, np.zeros(100_000, int)])
    points[54_321, 1] = 3
    kept = thinned(points)
    assert len(kept) < 500
    assert kept[:, 1].max() == 3


def panels_of(model, **choice):
    subject = Subject(model, Choice())
    assert "<aside" in page_of(subject)
    lines = (x for job in ("runs", "steadies") for x in answers(job, subject, 0, Choice(**choice)))
    return {panel["name"]: panel["html"] for panel in map(json.loads, lines)}


def test_one_state_with_no_parameters_infected_or_horizon():
    panels = panels_of(em.Model(states={"x": 1e-9}, equations={"x": "x*(1 - x/2e-9)"}))
    assert "<path" in panels["course"]
    assert "two states" in panels["plane"]
    assert "names no infected states" in panels["r0"]
    assert "x = 2e-9" in panels["equilibria"]


def test_a_larger_model_shows_its_run_before_its_nullclines():
    subject, pauses = Subject(em.load("awareness"), Choice()), []
    lines = answers("runs", subject, 0, Choice(), lambda: pauses.append("rest"))
    planes = [x for x in map(json.loads, lines) if x["name"] == "plane"]
    assert [(x["is_final"], "dIu/dt = 0" in x["html"]) for x in planes] == [
        (False,) * 2,
        (True,) * 2,
    ]
    assert pauses == ["rest"]


def test_patches_show_totals_and_say_that_equilibria_are_searched_for():
    model = em.load(Path(__file__).parents[2] / "examples" / "towns.toml")
    panels = panels_of(model, values={"gamma": 0.2})
    assert "totals over 4 patches" in panels["course"]
    assert "<path" in panels["plane"]
    assert "from a search" in panels["equilibria"]
