import pytest

from rt_runtime.service.client import Client
from tests.rt_runtime.service.bench import PATIENCE_S, Puppet, served, socket_file


@pytest.fixture
def puppet():
    return Puppet()


@pytest.fixture
def vacant():
    """An address with no service yet."""
    with socket_file() as address:
        yield address


@pytest.fixture
def address(puppet, vacant):
    with served(puppet, vacant):
        yield vacant


@pytest.fixture
def client(address):
    with Client(address, timeout_s=PATIENCE_S) as connected:
        yield connected
