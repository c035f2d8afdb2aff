import pytest
from outside import HomeSite, Site

from edged.mqtt.connection import running


@pytest.fixture
async def site(tmp_path, mosquitto):
    it = Site(tmp_path, mosquitto)
    async with running(it.mqtt):
        yield it
        if it.process:
            await it.stop()


@pytest.fixture
async def home_site(tmp_path, mosquitto):
    it = HomeSite(tmp_path, mosquitto)
    async with it.serving(), running(it.mqtt):
        yield it
        if it.process:
            await it.stop()


@pytest.fixture
async def started(site):
    await site.start()
    await site.run(300)
    return site
