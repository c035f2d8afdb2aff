import os
from pathlib import Path

import pytest
from hypothesis import settings
from support import needs

from hil.field.brokers import Mosquitto

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not in ../shared/data")
    return folder


@pytest.fixture
def energym():
    if not os.environ.get("ENERGYM_DIR"):
        pytest.skip("ENERGYM_DIR is not set")
    return Path(os.environ["ENERGYM_DIR"])


@pytest.fixture
async def mosquitto(tmp_path):
    needs("mosquitto")
    async with Mosquitto(tmp_path / "broker") as broker:
        yield broker
