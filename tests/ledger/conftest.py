import pytest

from eabc_opt.colonies import COLONIES
from tests.ledger.stand_in import StandIn


@pytest.fixture
def stand_in(monkeypatch):
    monkeypatch.setitem(COLONIES, "adaptive", StandIn)
    return StandIn
