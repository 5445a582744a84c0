import pytest
from rates import sound_rain


@pytest.fixture
def rain():
    """300 sound frames, half of each dry. For what holds with any seed; ``rates`` has the rest."""
    return sound_rain(0)
