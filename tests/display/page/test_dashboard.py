import json
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

from distmc.display.page.dashboard import Dashboard
from support import wait_until
from support.results import made_up


@pytest.fixture
def dashboard():
    with closing(Dashboard(None)) as dashboard:
        yield dashboard


def port_of(dashboard):
    return urlsplit(dashboard.url).port


def sockets_of(dashboard):
    connections = psutil.Process().net_connections("tcp")
    return [tuple(c.laddr) for c in connections if c.laddr.port == port_of(dashboard)]


@contextmanager
def get(dashboard, path, **headers):
    with closing(HTTPConnection("127.0.0.1", port_of(dashboard), timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            yield response


def events(response):
    return (json.loads(line[6:]) for line in response if line.startswith(b"data: "))


def test_it_listens_on_loopback_and_tells_its_address(dashboard, capsys):
    dashboard.serve(made_up, lambda: None)
    assert sockets_of(dashboard) == [("127.0.0.1", port_of(dashboard))]
    assert capsys.readouterr() == ("", f"distmc: the dashboard is at {dashboard.url}\n")


def test_a_busy_port_is_refused_until_it_is_free(dashboard):
    port = port_of(dashboard)
    with pytest.raises(ValueError, match=f"port {port} is already in use; choose another"):
        Dashboard(port)
    dashboard.close()
    with closing(Dashboard(port)) as second:
        assert second.url == dashboard.url


def test_a_port_out_of_range_is_refused():
    with pytest.raises(ValueError, match="from 0 to 65535, not 70000"):
        Dashboard(70000)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9999", "Origin": "http://localhost:9999"}, 200),
        ({"Host": "[::1]:1234"}, 200),
        ({"Host": "localhost.example"}, 403),
        ({"Host": "localhost:9999", "Origin": "http://localhost:1111"}, 403),
        ({"Origin": "https://site.example"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_any_forwarded_local_port_is_served_but_no_other_origin(dashboard, headers, status):
    dashboard.serve(made_up, lambda: None)
    with get(dashboard, "/events", **headers) as response:
        assert response.status == status


def test_closing_sends_the_final_state_and_leaves_nothing_behind(dashboard):
    states, threads = [made_up(status="running")], set(threading.enumerate())
    dashboard.serve(lambda: states[-1], lambda: 1 / 0)
    idle = socket.create_connection(("127.0.0.1", port_of(dashboard)))
    with idle, get(dashboard, "/events") as response:
        stream = events(response)
        assert not next(stream)["last"]
        states.append(made_up())
        dashboard.close()
        wait_until(lambda: set(threading.enumerate()) <= threads and not sockets_of(dashboard), 20)
        *_, final = stream
    assert final["last"]
    assert "Tolerance met" in final["page"]["headline"]["text"]


def test_a_link_that_is_not_a_web_address_is_left_out(dashboard):
    dashboard.serve(made_up, lambda: "javascript:void(0)")
    with get(dashboard, "/events") as response:
        assert "href" not in next(events(response))["page"]["connection"]["text"]


def test_a_page_that_fails_is_logged_and_closing_still_works(dashboard, caplog):
    dashboard.serve(lambda: 1 / 0, lambda: None)
    with get(dashboard, "/") as response:
        assert response.status == 500
    dashboard.close()
    assert "the dashboard failed; the run goes on" in caplog.text


def test_what_draws_nothing_loads_neither_bokeh_nor_rich(tmp_path):
    script = """
import sys, distmc
from distmc.display.page import report
report.check_path("report.html")
result = distmc.estimate(lambda rng: rng.random(), abs_tol=0.1, workers=0, progress=True)
str(result), result._repr_html_()
print([name for name in ("bokeh", "rich") if name in sys.modules])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stdout == "[]\n", done.stderr
    assert done.stderr.splitlines()[-1].startswith("distmc: converged")
