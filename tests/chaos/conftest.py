import pytest

from tests.chaos.storm import Storm


@pytest.fixture
def full(request):
    return request.config.getoption("--full")


@pytest.fixture
def storm(tmp_path):
    """Starts a live fleet on a broker, and ends every process afterwards."""
    started = []

    def start(broker, **options):
        started.append(Storm(broker, tmp_path))
        started[-1].begin(**options)
        return started[-1]

    yield start
    for each in started:
        each.end()
