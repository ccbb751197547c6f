"""The downloader, against a server on loopback that misbehaves on request."""

import hashlib
import random
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from flamepaper.datasets.download import DownloadError, download, download_missing

CONTENT = random.Random(0).randbytes(600_000)
SHA256 = hashlib.sha256(CONTENT).hexdigest()
CUT = 2**16


class Handler(BaseHTTPRequestHandler):
    """Does the next thing in the server's `script`, and serves the file properly once that is used up."""

    def do_GET(self):
        action = self.server.script.pop(0) if self.server.script else "serve"
        start = int(self.headers.get("Range", "bytes=0-")[len("bytes=") : -1])
        self.server.starts.append(start)
        start = {"ignore range": 0, "wrong range": 7}.get(action, start)
        if isinstance(action, int):
            self.answer(action, b"")
        elif action == "web page":
            self.answer(200, b"<p>Moved</p>", {"Content-Type": "text/html; charset=utf-8"})
        elif start >= len(CONTENT):
            self.answer(416, b"", {"Content-Range": f"bytes */{len(CONTENT)}"})
        else:
            extent = {"Content-Range": f"bytes {start}-{len(CONTENT) - 1}/{len(CONTENT)}"} if start else {}
            self.answer(206 if start else 200, CONTENT[start:], extent, CUT if action == "cut" else None)

    def answer(self, status, body, headers=None, stop=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body[:stop])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.script, server.starts = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/file"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("script", "starts"),
    [
        ([], [0]),
        ([503, 429], [0, 0, 0]),
        (["cut"] * 6, [CUT * step for step in range(7)]),
        (["cut", "ignore range"], [0, CUT]),
        (["cut", "wrong range"], [0, CUT, 0]),
    ],
)
def test_the_file_arrives_whole(server, tmp_path, capsys, script, starts):
    server.script = list(script)
    download(server.url, tmp_path / "file", size=len(CONTENT), sha256=SHA256, attempts=3, pause=0)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": CONTENT}
    assert server.starts == starts
    assert "100%" in capsys.readouterr().err


def test_a_later_call_resumes_what_an_earlier_one_gave_up(server, tmp_path):
    server.script = ["cut", 503, 503]
    with pytest.raises(DownloadError, match="failed 2 times in a row: 503"):
        download(server.url, tmp_path / "file", attempts=2, pause=0)
    assert [path.name for path in tmp_path.iterdir()] == ["file.part"]
    download(server.url, tmp_path / "file")
    assert server.starts[-1] == CUT
    assert (tmp_path / "file").read_bytes() == CONTENT


@pytest.mark.parametrize(("extra", "requests"), [(b"", 1), (b"too long", 2)])
def test_a_part_with_nothing_left_to_fetch_is_kept_only_at_the_right_size(server, tmp_path, extra, requests):
    (tmp_path / "file.part").write_bytes(CONTENT + extra)
    download(server.url, tmp_path / "file", pause=0)
    assert (tmp_path / "file").read_bytes() == CONTENT
    assert len(server.starts) == requests


@pytest.mark.parametrize(
    ("script", "expected", "message"),
    [
        ([404], {}, "answered 404"),
        (["web page"], {}, "a web page instead of the file"),
        ([], {"sha256": "0" * 64}, f"its SHA-256 is {SHA256}"),
        ([], {"size": 5}, "it has 600,000 bytes, not 5"),
    ],
)
def test_a_wrong_answer_is_not_retried_and_leaves_nothing(server, tmp_path, script, expected, message):
    server.script = list(script)
    with pytest.raises(DownloadError, match=message):
        download(server.url, tmp_path / "file", pause=0, **expected)
    assert len(server.starts) == 1
    assert not list(tmp_path.iterdir())


def test_only_missing_inputs_are_fetched_and_a_failure_does_not_stop_the_rest(server, tmp_path):
    own, downloads = tmp_path / "own", tmp_path / "data"
    own.mkdir()
    (own / "held").write_text("mine")
    names = {"one held": ["held"], "one gone": ["gone"], "one mirrored": ["moved", "mirror", "spare"]}
    wanted = {key: [{"name": name, "url": server.url} for name in listed] for key, listed in names.items()}
    server.script = [410, 404]
    with pytest.raises(DownloadError, match=r"^Could not download one gone.\s+\S+ answered 410 Gone.$"):
        download_missing(wanted, [own, downloads], pause=0)
    assert [path.name for path in downloads.iterdir()] == ["mirror"]
    assert [path.name for path in own.iterdir()] == ["held"]
