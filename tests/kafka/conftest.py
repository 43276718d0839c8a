import pytest

from support.kafka_clients import Clients


@pytest.fixture
def clients():
    with Clients() as running:
        yield running
