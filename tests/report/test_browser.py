"""The page at work in Chromium."""

import io
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from PIL import Image

from bddg_env import Scenario, solve
from bddg_training import Report, evaluate, get_suite, load_results, worst_case
from bddg_training.report._report import RunReport, Training
from helpers import DATA

pytestmark = pytest.mark.browser
MARKUP = """</script></title>"'><img src=x onerror="document.title='run'"> &amp; {{ 1 + 1 }}"""
TAB, ENTER, END, HOME, RIGHT, DOWN = "\ue004\ue007\ue010\ue011\ue014\ue015"  # WebDriver's keys


@pytest.fixture(scope="module")
def browser():
    from chromium import open_chromium

    with open_chromium() as browser:
        yield browser


class Page:
    def __init__(self, browser, path):
        self.browser, self._path = browser, path

    def open(self, html):
        self._path.write_text(html, encoding="utf-8")
        self.browser.get(self._path.as_uri())

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector):
        """In the result on show."""
        return self.browser.find_element("css selector", f".result:not([hidden]) {selector}")

    def press(self, *keys):
        for key in keys:
            self.browser.switch_to.active_element.send_keys(key)

    def wait_for(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.browser, 120, 0.05).until(lambda _: condition())

    def resize(self, width):
        screen = {"width": width, "height": 844, "deviceScaleFactor": 1, "mobile": width < 500}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def boxes(self, selector):
        """The text and the left, top, right and bottom on screen of all that are shown."""
        return self.browser.execute_script(
            "return [...document.querySelectorAll(arguments[0])]"
            ".filter((node) => node.checkVisibility())"
            ".map((node) => [node.textContent, node.getBoundingClientRect()])"
            ".map(([text, box]) => [text, box.left, box.top, box.right, box.bottom])",
            selector,
        )

    def rows(self, table):
        return [row.text.split() for row in self.all(f".result:not([hidden]) {table} tbody tr")]

    @property
    def verdict(self):
        return self.one(".story:not([hidden]) .blame").text

    @property
    def step(self):
        return int(self.one(".clock").text.split()[1])

    @property
    def agents(self):
        return {row[0]: row[-4:] for row in self.rows(".agents")}


@pytest.fixture
def page(browser, tmp_path):
    yield Page(browser, tmp_path / "report.html")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert browser.get_log("browser") == []  # neither an error nor a refused request


@pytest.fixture(scope="module")
def results():
    return [
        worst_case(policy, "2v2", team, episodes=3, effort=0.05)
        for policy, team in (("pure-pursuit", "pursuers"), ("straight-to-border", "evaders"))
    ]


def replayed(result, place=0):
    return result.witnesses[result.episodes["loss"].argsort()[-1 - place]].replay()


def test_it_opens_at_the_costliest_step_and_loads_nothing(page, results):
    page.open(Report(results).html)
    episode = replayed(results[0])
    culprit = episode.regrets[:, :2].sum(axis=0).argmax()
    assert not episode.breaches
    assert page.step == episode.regrets[:, culprit].argmax()
    assert page.verdict.startswith(f"P{culprit} lost most")
    for agent, name in enumerate(("P0", "P1", "E0", "E1")):
        now, so_far = map(float, page.agents[name][2:])
        assert now == pytest.approx(episode.regrets[page.step, agent], abs=6e-5)
        assert so_far == pytest.approx(episode.regrets[: page.step + 1, agent].sum(), abs=6e-5)
    assert page.browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert all(image.get_property("naturalWidth") for image in page.all("img"))


def last_step_with_a_capture_in_reach(episode, evader, pursuer):
    """By the solver, on each state of these two alone."""
    start, n = episode.start, episode.start.n_pursuers
    for step, places in enumerate(episode.paths):
        duel = Scenario(
            [places[pursuer]],
            [places[n + evader]],
            start.pursuer_speeds[pursuer],
            start.evader_speeds[evader],
            zone=start.zone,
        )
        if solve(duel, episode.settings.capture_radius).value <= 0:
            return step - 1
    raise AssertionError("The evader could always be stopped.")


@pytest.mark.parametrize(
    ("task", "start", "pursuer", "evader"),
    [("3v2-polygon", 5, 2, 0), ("2v2", 16, 1, 1), ("2v2", 21, 0, 0), ("2v2", 25, 0, 0)],
)
def test_it_opens_where_a_breach_became_certain(page, task, start, pursuer, evader):
    result = worst_case("pure-pursuit", get_suite(task).only(start), methods=())
    page.open(Report(result).html)
    step = last_step_with_a_capture_in_reach(replayed(result), evader, pursuer)
    assert page.step == step
    assert page.rows(".agents")[0][:3] == [f"P{pursuer}", "→", f"E{evader}"]
    assert page.verdict.startswith(
        f"P{pursuer} lost the game in step {step}: from then on E{evader} could not be stopped"
    )
    assert not page.all(".field .body.breach")

    page.one("[type=range]").send_keys(END)
    (breach,), (capture,) = page.all(".field .body.breach"), page.all(".field .body.capture")
    assert breach.get_attribute("d") != capture.get_attribute("d")
    assert page.one(".label.breached").text == f"E{evader} got through"


def test_under_a_turn_radius_it_opens_where_the_value_is_gone(page):
    result = worst_case("filtered", "2v1-turning", episodes=8, effort=0.25)
    page.open(Report(result).html)
    lost = np.count_nonzero(result.episodes["loss"] == result.episodes["stake"])
    assert lost
    for place, start in enumerate(result.worst_starts[:lost][:5]):
        page.all(".witnesses input")[place].click()
        assert page.step == np.flatnonzero(result.witnesses[start].replay().values > 0)[-1]
        assert "The turn limit is the cause" in page.verdict
        *_, regret, _, limit_cost = page.rows(".agents")[0]
        assert float(limit_cost) > float(regret)


def test_it_shows_the_choice_of_targets_beside_the_solvers(page):
    result = worst_case("nearest-target", get_suite("3v3-committed").only(8), methods=())
    page.open(Report(result).html)
    (witness,) = result.witnesses
    chosen = witness.actions[0, :3, 2:].argmax(axis=1)
    best = solve(witness.settings.scenario, 0.2).assignment
    assert (chosen != best).any()
    assert page.step == 0
    assert sorted(page.rows(".choices")) == [
        [f"P{k}", f"E{chosen[k]}", f"E{best[k]}"] for k in range(3)
    ]
    assert len(page.all(".field .choice")) == 2 * len(page.all(".field .solvers")) == 6
    assert page.verdict.startswith("The choice of targets lost the game in step 0")


def overprinted(boxes):
    return [
        (a[0], b[0])
        for a, b in combinations(boxes, 2)
        if min(a[3], b[3]) - max(a[1], b[1]) > 1 and min(a[4], b[4]) - max(a[2], b[2]) > 1
    ]


@pytest.mark.parametrize("width", [360, 700, 1160])
def test_every_figure_and_label_can_be_read(page, results, width):
    limits = {"pursuer_limits": {"turn_radius": 2, "sensing_range": 6}}
    crowd = worst_case("nearest-target", "5v3-committed", episodes=2, methods=(), **limits)
    page.resize(width)
    curve = [{"steps": 250_000 * k, "team": "pursuers", "shortfall": 0.5**k} for k in range(1, 11)]
    page.open(RunReport([crowd, *results], Training("bddg train", [], curve)).html)
    for row in page.all("#overview tbody tr"):
        row.click()
        for key in (HOME, END):
            page.one("[type=range]").send_keys(key)
            labels = page.boxes("svg text")
            assert len(page.boxes(".field .label")) >= 4
            assert not overprinted(labels)
            assert min(bottom - top for _, _, top, _, bottom in labels) >= 12
            for text, left, _, right, _ in page.boxes("svg text, td, dd, .interval, .field"):
                assert 0 <= left <= right <= width, text


def test_a_phone_has_every_column_and_the_viewer_beside_the_field(page):
    limits = {"pursuer_limits": {"inertia": 12, "sensing_range": 30}}
    result = worst_case("fleeing", "2v1", episodes=1, methods=(), **limits)
    page.resize(360)
    page.open(Report(result).html)
    page.one("[type=range]").send_keys(END)
    table = page.one(".agents")
    assert table.get_property("scrollWidth") <= table.get_property("clientWidth")
    assert "optimal" not in table.text  # V is only a bound here
    (viewer,), (field,) = page.boxes(".senses"), page.boxes(".field")
    assert 0 < field[2] - viewer[4] < 80


def test_pictures_follow_the_theme(page, results):
    curve = [{"steps": 5000, "team": "pursuers", "shortfall": 0.3}]
    page.open(RunReport(results[:1], Training("bddg train", [], curve)).html)
    for theme in ("dark", "light"):
        media = {"features": [{"name": "prefers-color-scheme", "value": theme}]}
        page.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
        shots = [Image.open(io.BytesIO(image.screenshot_as_png)) for image in page.all("img")]
        are_dark = [np.median(shot.convert("L")) < 128 for shot in shots]
        assert are_dark == [theme == "dark"] * 4


def test_the_value_curve_has_a_scale(page, results):
    page.open(Report(results[0]).html)
    episode = replayed(results[0])
    ticks = [text for text, *_ in page.boxes(".timeline text")]
    assert ticks[:2] == [f"V {episode.value:.4g}", f"{episode.values.min():.4g}"]


def test_no_step_is_decisive_where_nothing_was_lost(page):
    page.open(Report(worst_case("saddle-point", "1v1", episodes=1, methods=())).html)
    assert "lost none" in page.verdict
    assert not page.boxes(".decisive, .to-blame")


def test_the_whole_row_chooses_a_result(page, results):
    page.open(Report(results).html)
    page.all("#overview .verdict")[1].click()
    assert page.one("h2").text.startswith("straight-to-border")
    assert page.all("#overview input")[1].is_selected()


def test_after_back_the_zoom_is_as_its_box_says(page, results):
    # A page with this handler is loaded anew, and the browser then restores its form.
    page.open(Report(results).html + "<script>onunload = () => {}</script>")
    whole = page.one(".reach").get_attribute("r")
    page.one(".follow").click()
    assert page.one(".reach").get_attribute("r") != whole
    page.browser.get("about:blank")
    page.browser.back()
    assert page.one(".follow").is_selected() == (page.one(".reach").get_attribute("r") != whole)


def test_the_field_shows_the_start_the_right_way_up(page):
    start = {"pursuers": [[0, 3]], "evaders": [[6, 9]], "pursuer_speeds": 1, "evader_speeds": 0.5}
    page.open(Report(worst_case("pure-pursuit", start, methods=())).html)
    page.one("[type=range]").send_keys(HOME)
    assert page.agents["P0"][0] == "45°"
    (px, py), (ex, ey), (ax, ay) = (
        page.browser.execute_script(
            "const p = new DOMPoint(arguments[1], 0).matrixTransform(arguments[0].getScreenCTM());"
            "return [p.x, p.y]",
            page.one(f".field {selector}"),
            along,
        )
        for selector, along in ((".pursuers .body", 0), (".evaders .body", 0), (".taken", 30))
    )
    assert ex - px == pytest.approx(py - ey)
    assert ax - px == pytest.approx(py - ay, abs=0.01)
    assert px < ax < ex
    border = page.browser.execute_script(
        "return arguments[0].getBoundingClientRect().top", page.one(".goal")
    )
    assert border - py == pytest.approx((py - ey) / 2, abs=2)


def test_it_draws_the_zone_the_range_and_the_beliefs(page):
    start = {"pursuers": [[3, 0]], "evaders": [[3, 12]], "pursuer_speeds": 1, "evader_speeds": 0.5}
    start["zone"] = {"points": [[0, 0]], "radius": 2}
    limits = {"pursuer_limits": {"sensing_range": 5}, "evader_limits": {"delay": 4}}
    page.open(Report(worst_case("pure-pursuit", start, methods=(), **limits)).html)
    page.one("[type=range]").send_keys(HOME)
    zone, sensing, pursuer = (
        page.browser.execute_script("return arguments[0].getBBox()", page.one(f".field {name}"))
        for name in (".zone", ".sensing", ".pursuers .reach")
    )
    unit = pursuer["width"] / 0.4
    assert (zone["width"], sensing["width"]) == pytest.approx((4 * unit, 10 * unit), rel=0.01)
    assert (sensing["x"] - zone["x"], sensing["y"] - zone["y"]) == pytest.approx(
        (0, -3 * unit), abs=1
    )
    assert page.one(".field .label.evaders").text == "E0 (unseen)"

    page.one("[type=range]").send_keys(RIGHT)
    assert not page.all(".field .belief")
    page.one(".senses").send_keys(DOWN)
    assert page.all(".field .evaders .belief")
    assert not page.all(".field .sensing")


def test_it_shows_what_each_agent_sees_and_says(page):
    result = worst_case("saddle-point", "2v1-spotter", episodes=1, methods=())
    page.open(Report(result).html)
    page.one("[type=range]").send_keys(HOME, RIGHT)
    said = ", ".join(f"{number:z.2f}" for number in result.witnesses[0].actions[1, 0, -2:])
    rows = [row.text for row in page.all(".talk tbody tr")]
    assert rows == [f"P0 P1 E0 {said}", "P1 nobody 0.00, 0.00"]
    assert page.one(".field .label.evaders").text == "E0"
    page.one(".senses").send_keys(DOWN)
    assert page.one(".field .label.evaders").text == "E0 (unseen)"


def test_the_keyboard_reaches_everything(page, results):
    page.open(Report(results).html)
    page.press(TAB, DOWN)
    assert page.one("h2").text.startswith("straight-to-border")
    page.press(TAB, RIGHT)
    episode = replayed(results[1], 1)
    assert f"score {episode.score:.3f}" in page.one(".story:not([hidden])").text
    page.press(TAB, TAB, END)
    assert page.step == len(episode.regrets)
    page.press(HOME, RIGHT, RIGHT)
    assert page.step == 2

    page.press(" ")
    page.wait_for(lambda: page.step > 3)
    page.press(HOME)  # scrubbing pauses
    assert (page.one(".play").text, page.step) == ("Play", 0)
    page.press(TAB, ENTER)
    page.wait_for(lambda: page.step == len(episode.regrets))
    assert page.one(".play").text == "Play"

    page.press(TAB, ENTER)
    assert page.step == episode.blame["evaders"].step
    radius = float(page.one(".reach").get_attribute("r"))
    page.press(TAB, " ")
    assert float(page.one(".reach").get_attribute("r")) > radius


def test_the_button_pauses(page, results):
    page.open(Report(results).html)
    labels = page.browser.execute_script(
        "return [1, 2].map(() => (arguments[0].click(), arguments[0].textContent))",
        page.one(".play"),
    )
    step = page.step
    page.browser.execute_async_script("setTimeout(arguments[0], 3 * FRAME_MILLISECONDS)")
    assert (labels, page.step) == (["Pause", "Play"], step)


def test_names_stay_text(page, results):
    plain = evaluate("pure-pursuit", episodes=3)
    witnesses = tuple(replace(witness, found_by=MARKUP) for witness in results[0].witnesses)
    names = {"policy": MARKUP, "task": MARKUP, "opponent": MARKUP, "settings": {MARKUP: MARKUP}}
    result = replace(plain, worst_case=replace(results[0], witnesses=witnesses), **names)
    report = Report([result] * 2, title=MARKUP)
    page.open(report.html)
    assert page.browser.title == MARKUP
    assert {name.get_property("textContent") for name in page.all("bdi, h1")} == {MARKUP}
    assert not page.all("img[onerror]")
    page.open(report._repr_html_())
    assert [frame.get_attribute("title") for frame in page.all("body *")] == [MARKUP]


def test_a_notebook_keeps_several_apart(page, results):
    page.open("<meta charset=utf-8>" + "".join(result._repr_html_() for result in results))
    assert not page.all("style, script")
    for frame, result in enumerate(results):
        page.browser.switch_to.frame(frame)
        page.one("[type=range]").send_keys(END)
        assert page.step == len(replayed(result).regrets)
        page.browser.switch_to.default_content()


def test_old_results_open_on_a_phone(page):
    old = load_results(DATA / "release-e4ae401/results.json")
    page.open(f'<div style="width: 380px">{Report(old)._repr_html_()}</div>')
    page.browser.switch_to.frame(0)
    assert page.agents
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 380
