"""Start and stop Home Assistant, from the environment that `make home-assistant` made."""

import asyncio
import json
from pathlib import Path
from typing import Any

from edged.base import InputError
from hil.field.brokers import LOOPBACK, Address, free_port
from hil.field.home_assistant.house import WEATHER

_STARTS_WITHIN_S = 180


class HomeAssistant:
    def __init__(self, environment: Path, folder: Path, broker: Address, port: int = 0, past: Any = None) -> None:
        self._python, self._folder = environment.absolute() / "bin" / "python", folder
        if not self._python.exists():
            raise InputError(f"{environment} holds no Home Assistant; make one with: make home-assistant")
        self.url, self.token_file = f"http://{LOOPBACK}:{(port := port or free_port())}", folder / "token"
        http = {"server_host": [LOOPBACK], "server_port": port}
        settings = {
            "core": {"latitude": 36.1, "longitude": -79.95, "time_zone": "UTC", "currency": "EUR"},
            "http": http,
            "configuration": {"recorder": {}, "template": [{"weather": [WEATHER]}]},
            "broker": {"broker": broker[0], "port": broker[1], "protocol": "5"},
            "past": past or {},
        }
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "settings.json").write_text(json.dumps(settings))
        (folder / "configuration.yaml").touch()
        self._process: asyncio.subprocess.Process | None = None

    async def start(self) -> None:
        with (log := self._folder / "home-assistant.log").open("ab") as file:
            arguments = ("-I", Path(__file__).with_name("driver.py"), self._folder)
            self._process = await asyncio.create_subprocess_exec(self._python, *arguments, stdout=-1, stderr=file)
        assert self._process.stdout
        if await asyncio.wait_for(self._process.stdout.readline(), _STARTS_WITHIN_S) != b"ready\n":
            raise InputError(f"Home Assistant did not start. {log} ends with:\n{log.read_text()[-1500:]}")

    async def stop(self) -> None:
        if self._process and self._process.returncode is None:
            self._process.terminate()
            try:
                await asyncio.wait_for(self._process.wait(), 30)
            except TimeoutError:
                self._process.kill()

    async def __aenter__(self) -> "HomeAssistant":
        try:
            await self.start()
        except BaseException:
            await self.stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()
