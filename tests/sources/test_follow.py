"""`feed` of a URL, once and with `--every`."""

import time

import pandas as pd
import pytest

from support.processes import (
    Process,
    environment,
    error_line,
    eventually,
    tickwise,
    tickwise_command,
)
from support.service import config_file, serve
from support.website import Website


@pytest.fixture
def website():
    with Website() as site:
        yield site


def table(values, last="2024-03-01"):
    days = pd.date_range(end=last, periods=len(values))
    return pd.DataFrame({"date": days.strftime("%F"), "value": values}).to_csv(index=False)


def follow(folder, service, *arguments):
    command = tickwise_command("feed", *arguments, "--every", "200ms", "--url", service.url)
    return Process(command, folder / "feed.log", environment())


def redirect(handler):
    handler.send_response(302)
    handler.send_header("Location", "/a.csv")
    handler.end_headers()


def trickle(handler):
    handler.send_response(200)
    handler.end_headers()
    for _ in range(100):
        handler.wfile.write(b"2024-01-01,1\n")
        time.sleep(0.1)


def test_a_stream_and_its_driver_come_from_urls(website, service):
    website.pages = {"/a.csv": table([1, 2, 3]), "/moved": redirect}
    driver = f"--driver=URL=X={website.url}/a.csv?q=1"
    fed = tickwise("feed", f"{website.url}/moved", "--symbol", "FETCHED", driver, url=service.url)
    assert "FETCHED: 3 learned" in fed.stdout, fed.stderr
    assert service.client.forecast("FETCHED").drivers["URL=X"].value == 2


@pytest.mark.parametrize(
    ("page", "limits", "said"),
    [
        (None, {}, "HTTP 404"),
        ("<html>Log in</html>", {}, "it is a web page"),
        (table(range(500)), {"max_download_bytes": 1000}, "TICKWISE_MAX_DOWNLOAD_BYTES"),
        (trickle, {"download_seconds": 0.5}, "it took over 0.5 s"),
        (redirect, {}, "redirects"),
    ],
    ids=["missing", "a page", "too large", "too slow", "a loop"],
)
def test_a_failed_download_is_named_without_its_key(website, page, limits, said):
    website.pages["/a.csv"] = page
    line = error_line(tickwise("read", f"{website.url}/a.csv?api_key=secret", **limits))
    assert line.startswith(f"error: {website.url}/a.csv: ")
    assert said in line
    assert "secret" not in line


def test_new_rows_are_known_from_their_download_and_revisions_stop_nothing(tmp_path, website):
    def rate_seen_at(when):
        service.learn([{"symbol": "A", "time": when, "value": 1}])
        return service.client.forecast("A").drivers["FX"].value

    config = config_file(tmp_path, "streams.A.drivers = ['FX']")
    website.pages["/fx"] = table([1, 2, 3])
    with serve(tmp_path, "--config", config) as service:
        with follow(tmp_path, service, f"{website.url}/fx", "--symbol", "FX") as following:
            eventually(lambda: service.steps("FX") == 3, 60)
            assert (
                rate_seen_at("2024-03-01T12:00:00Z") == 2
            )  # history is known a day after its date

            website.pages["/fx"] = None
            eventually(lambda: "HTTP 404 Not Found; trying again" in following.output())
            before = time.time()
            website.pages["/fx"] = table([1, 2.5, 3, 4], "2024-03-02")
            eventually(lambda: service.steps("FX") == 4)
            assert (rate_seen_at(before), rate_seen_at(time.time())) == (3, 4)
            asked = website.requests
            eventually(lambda: website.requests > asked + 2)
            assert following.stop() == 0
            assert following.output().count("What was learned first is kept") == 1

            before = time.time()
            website.pages["/fx"] = table([1, 2.5, 3, 4, 5], "2024-03-03")
            following.start()
            eventually(lambda: service.steps("FX") == 5, 60)
            assert (rate_seen_at(before), rate_seen_at(time.time())) == (4, 5)
        assert [row.last for row in service.client.history("FX")] == [1, 2, 3, 4, 5]
        assert service.get("rejects")["counts"] == {}


def test_todays_row_is_learned_once_it_has_stopped_moving(tmp_path, website, service):
    def moving(handler):
        handler.send_response(200)
        handler.end_headers()
        handler.wfile.write(table([1, 2, 10 + min(website.requests, 4)], today).encode())

    today = pd.Timestamp.now("UTC").strftime("%F")
    website.pages["/close"] = moving
    with follow(tmp_path, service, f"{website.url}/close", "--symbol", "MOVING"):
        eventually(lambda: service.steps("MOVING") == 3, 60)
    assert [row.last for row in service.client.history("MOVING")] == [1, 2, 14]


def test_following_says_when_a_driver_is_known_and_what_came_too_late(tmp_path, website, service):
    service.learn([{"symbol": "AHEAD", "time": "2024-06-01T00:00:00Z", "value": 1}])
    website.pages = {"/a": table([1, 2, 3]), "/driver": table([4, 5, 6])}
    arguments = f"{website.url}/a", "--symbol", "BEHIND", f"--driver=AHEAD={website.url}/driver"
    with follow(tmp_path, service, *arguments) as following:
        eventually(lambda: "AHEAD is already past some of this history" in following.output(), 60)
        website.pages["/a"] = table([1, 2, 3, 4], "2024-03-02")
        eventually(lambda: service.steps("BEHIND") == 4)
        assert following.output().count("AHEAD has daily rows, so each counts as known") == 1
