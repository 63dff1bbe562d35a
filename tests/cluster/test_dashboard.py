import math
import re
import threading
import urllib.request

import numpy as np
import pytest
from cluster_tools import cluster_of_threads, digits, double_well, running_scheduler, running_worker, wait_for
from distributed import Client, LocalCluster

import rare_dist as rd
from rare_dist.execution.dashboard import board as dashboard_board
from rare_dist.execution.dashboard import client as dashboard
from rare_dist.execution.dashboard import study
from rare_dist.execution.dashboard import text as dashboard_text
from rare_dist.execution.dashboard.board import TOPIC, Board
from rare_dist.execution.dashboard.client import attach, publish
from rare_dist.execution.dashboard.page import CARDS, Page
from rare_dist.execution.pool import open_pool

LABEL = '<b>well</b> & <img src="x"> $$K$$'
RUN = {"method": "both", "samples": 50_000, "dt": 0.01, "seed": 1}


def message(run="a", serial=0, **fields):
    figures = {"probability": 3.137e-5, "ci_low": 3.1e-5, "ci_high": 3.174e-5, "samples": 1e6}
    figures |= {"expected_samples": 4e6, "samples_per_second": 2.5e4, "seconds_left": 120.0}
    names = {"run": run, "client": "c", "serial": serial, "label": run, "method": "both"}
    return names | {"state": "running", "reliable": True} | figures | fields


def words(status):
    return " ".join(re.sub("<.*?>", " ", dashboard_text.summary(status)).split())


def fetch(link):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link, timeout=120) as reply:
        return reply.read().decode()


def board_of(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.plugins["rare-dist"].newest_first())


def test_a_card_states_the_run():
    assert words(message()) == (
        "a Running ✓ Reliable both 3.137 × 10⁻⁵ ± 1.2% 95% interval 3.100 to 3.174 × 10⁻⁵ "
        "Progress 25% Paths 1 M of 4 M Paths a second 25 k Time left 2 min 0 s"
    )
    none = message(probability=0.0, ci_low=0.0, ci_high=3e-6, reliable=False, state="finished")
    assert "Not reliable both No hits 95% upper bound 3 × 10⁻⁶ Progress 100%" in words(none)
    assert "<b>" not in dashboard_text.summary(message(label=LABEL, method=LABEL, state=LABEL))


@pytest.mark.parametrize("value", [None, 0.0, 5e-324, 1e-300, 1e-100, 0.5, 1.0])
@pytest.mark.parametrize("width", [0.0, 1e-12, 0.1, 1.0])
def test_any_estimate_can_be_drawn(value, width):
    board = Board()
    low, high = (None, None) if value is None else (value * (1 - width), value * (1 + width))
    board.log_event(TOPIC, message(probability=value, ci_low=low, ci_high=high, expected_samples=None))
    axis = Page(board, lambda: (1, 1)).root.children[1].children[1].y_range
    assert 0 <= axis.start < axis.end < math.inf


def test_the_board_stays_bounded_and_keeps_what_is_running():
    board = Board()
    for serial in range(1, 2001):
        board.log_event(TOPIC, message("long", serial, samples=float(serial)))
        board.log_event(TOPIC, message(f"short {serial}", serial, state="finished"))
    runs = board.newest_first()
    assert [run.status["run"] for run in runs[:3]] == ["long", "short 2000", "short 1999"]
    assert len(runs) == 1 + dashboard_board.ENDED_RUNS
    samples = [point[0] for point in runs[0].points]
    assert (len(samples), samples[0], samples[-1]) == (dashboard_board.POINTS, 1, 2000)
    assert max(b - a for a, b in zip(samples, samples[1:], strict=False)) <= 3 * 2000 / len(samples)
    heading, *cards = Page(board, lambda: (3, 12)).root.children
    assert len(cards) == CARDS and f"{len(runs) - CARDS} more runs not shown" in heading.text


def test_a_message_that_was_overtaken_is_dropped():
    board = Board()
    board.log_event(TOPIC, message(serial=2, state="finished"))
    board.log_event(TOPIC, message(serial=1))
    assert not board.runs["a"].is_running


@pytest.mark.parametrize("prefix", ["", "/team"])
def test_the_page_is_added_to_a_running_scheduler(prefix):
    with running_scheduler("--dashboard-prefix", prefix) as address, rd.connect(address) as client:
        link = attach(client)
        assert re.fullmatch(rf"http://127\.0\.0\.1:\d+{prefix}/rare-events", link)
        assert 'href="rare-events"' in fetch(link)
        with Client(address, set_as_default=False) as other:
            assert attach(other) == link
            publish(other, "theirs", {"samples": 10, "probability": math.nan})
            wait_for(lambda: board_of(client))
        assert fetch(link.replace("rare-events", "status")).count('href="rare-events"') == 1
        wait_for(lambda: board_of(client)[0].status["state"] == "stopped")


def test_a_run_is_published_and_goes_on_where_it_cannot_be(monkeypatch):
    def refuse(dask_scheduler):
        raise ImportError("Dask has changed.")

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        with Client(cluster) as client, monkeypatch.context() as patch:
            patch.setattr(dashboard, "mount", refuse)
            assert attach(client) is None
            unseen = rd.estimate(double_well(), **RUN)
        with Client(cluster) as client:
            result = rd.estimate(double_well(), **RUN, label="seen")
            (run,) = board_of(client)
    assert digits(unseen) == digits(result)
    assert (run.status["label"], run.status["state"], run.status["reliable"]) == ("seen", "finished", True)
    assert run.points[-1] == (result.samples, result.probability, *result.ci)
    assert attach(client) is None


def row(probability, reliable=True, **more):
    ends = {"ci_low": 0.9 * probability, "ci_high": 1.1 * probability}
    return {"probability": probability, "reliable": reliable} | ends | more


def study_card(monkeypatch, total, rows):
    """The words and the plot of a study's card, which takes the place of a run's."""
    board = Board()
    board.log_event(TOPIC, message(state="finished"))
    page = Page(board, lambda: (1, 1))

    def deliver(client, name, status, drawn):
        board.log_event(TOPIC, message(name, probability=None) | status | {"study": drawn})

    monkeypatch.setattr(study, "publish", deliver)
    study.Study(None, "track", LABEL, total, lambda: rows)
    page.refresh()
    assert page.root.children[2].children[1].xaxis.axis_label == "Paths"
    return words(board.newest_first()[0].status), page.root.children[1].children[1]


def test_a_long_study_is_thinned_and_keeps_its_peak(monkeypatch):
    rows = [row(1e-9, time=0.5 * index) for index in range(5000)]
    rows[1234] = row(2e-3, reliable=False, time=617.0)
    text, plot = study_card(monkeypatch, 20_000, rows)
    assert "Running ! 1 not reliable track Highest estimate 2.00 × 10⁻³" in text and "<b>" not in text
    assert "Progress 25% Estimates 5 k of 20 k" in text
    _, reliable, unreliable = (renderer.data_source.data for renderer in plot.renderers)
    assert (len(reliable["x"]), list(unreliable["x"]), list(unreliable["y"])) == (
        study.MARKS - 1,
        [617],
        [2e-3],
    )
    assert plot.xaxis.axis_label == "Time" and plot.y_range.start < 1e-9 < 2e-3 < plot.y_range.end


@pytest.mark.parametrize("values", [[], [None], [0.0], [math.nan, 0.5], [5e-324, None, 1.0]])
def test_any_study_can_be_drawn(monkeypatch, values):
    text, plot = study_card(monkeypatch, 3, [None if value is None else row(value) for value in values])
    assert f"Estimates {sum(value is not None for value in values)} of 3" in text
    assert 0 < plot.y_range.start < plot.y_range.end < math.inf
    assert plot.x_range.start < 1 and plot.x_range.end > 3


def test_a_study_is_published_as_it_goes_and_says_how_it_ended(monkeypatch):
    def carry_out(label, stop=None):
        found = [None] * 3
        with open_pool(client) as pool:
            assert pool.show("sweep", label, 3, lambda: found).endswith("/rare-events")
            for index, value in pool.map(pow, 0.1, [3, 1, 2], "power", ordered=True):
                found[index] = row(value)
                if stop and index == 1:
                    raise stop

    monkeypatch.setattr(study, "REPORT_SECONDS", 0)
    monkeypatch.setattr(study, "REPORTING_SHARE", math.inf)
    with cluster_of_threads(1) as cluster, Client(cluster, set_as_default=False) as client:
        carry_out("whole")
        with pytest.raises(KeyboardInterrupt):
            carry_out("interrupted", KeyboardInterrupt)
        with pytest.raises(ValueError):
            carry_out("broken", ValueError)
        ends = {run.status["label"]: run.status for run in cluster.scheduler.plugins[TOPIC].newest_first()}
        states = [sent["state"] for _, sent in client.get_events(TOPIC) if sent["label"] == "whole"]
    assert {label: (end["state"], end["samples"]) for label, end in ends.items()} == {
        "whole": ("finished", 3),
        "interrupted": ("stopped", 2),
        "broken": ("failed", 2),
    }
    assert states.count("running") > 1
    drawn = np.frombuffer(ends["whole"]["study"]["marks"]["probability"], "<f8")
    assert list(drawn) == pytest.approx([1e-3, 0.1, 1e-2]) and ends["whole"]["probability"] == 0.1


@pytest.mark.browser
def test_the_page_changes_during_a_run(tmp_path):
    from chromium import open_page

    results = []

    def shown(name):
        return page.locator(f"dt:text-is('{name}') + dd").inner_text()

    def percent():
        return float(re.search(r"± ([\d.]+)%", page.locator(".estimate").inner_text())[1])

    def run():
        results.append(rd.estimate(double_well(), **RUN | {"samples": 6e7}, client=client, label=LABEL))

    with running_scheduler() as address, rd.connect(address) as client, open_page() as (page, problems):
        page.goto(attach(client))
        page.get_by_text("No run yet").wait_for()
        threading.Thread(target=run, daemon=True).start()
        page.get_by_text("No estimate yet").wait_for()
        assert page.locator("h2").inner_text() == LABEL

        with running_worker(address):
            page.locator(".estimate small").wait_for()
        # With its worker gone the run stands still, however quick the machine.
        page.get_by_text("0 workers").wait_for()
        early, progress = percent(), shown("Progress")
        assert page.locator(".tag.running").is_visible()
        assert 0 < int(progress[:-1]) < 100

        with running_worker(address):
            wait_for(lambda: shown("Progress") != progress and re.search(r"\d s", shown("Time left")))
            assert re.match(r"[\d.]+ [kM]", shown("Paths a second"))
            page.screenshot(path=tmp_path / "running.png")
            page.get_by_text("Finished").wait_for(timeout=600_000)
            (result,) = wait_for(lambda: results)
        assert percent() < early
        assert page.get_by_text("✓ Reliable").is_visible() and shown("Progress") == "100%"
        low, high = map(float, re.findall(r"\d\.\d+", page.locator(".interval").inner_text()))
        assert (low, high) == pytest.approx([1e5 * end for end in result.ci], abs=1e-4)
        plotted = page.evaluate(
            "[...Bokeh.documents[0].all_models].filter(m => m.data?.high).map(m => [...m.data.high])"
        )
        assert len(plotted[0]) > 2 and plotted[0][-1] == pytest.approx(1e5 * result.ci[1])
        assert problems == []
