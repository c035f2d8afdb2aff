import pytest
from outside import HomeSite

from edged.mqtt.connection import running


@pytest.fixture
async def house(tmp_path, mosquitto):
    """A quick house under a thermostat in Home Assistant. It has not been started."""
    site = HomeSite(tmp_path, mosquitto)
    async with site.serving(), running(site.mqtt):
        site.steer_by("setpoint_c")
        site.house(hours=40)
        site.url = f"http://127.0.0.1:{site.config['web']['port']}"
        try:
            yield site
        finally:
            if site.process:
                await site.stop()
