import os
import shutil
import signal

import pytest
from database_servers import TINY_SPARK, postgres_server, spark_session


@pytest.fixture(scope="session")
def postgres_url():
    with postgres_server() as url:
        yield url


@pytest.fixture(scope="session")
def java():
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Spark needs Java 17 or later")


@pytest.fixture(scope="session")
def spark(java):
    with spark_session("local[1]", **TINY_SPARK) as session:
        yield session


@pytest.fixture
def engine(request):
    """What `match` takes for the engine of this name."""
    fixture = {"postgresql": "postgres_url", "spark": "spark"}.get(request.param)
    return request.param if fixture is None else request.getfixturevalue(fixture)


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A shell starts a background job with Ctrl-C ignored, and the tests that press it would never end."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
