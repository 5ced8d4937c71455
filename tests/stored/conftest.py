import pytest

from tests.stored.samples import FOLDER, read_topics


@pytest.fixture(params=sorted(FOLDER.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def topics(release):
    return read_topics(release)
