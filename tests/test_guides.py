"""The guides' commands, word for word but for their ports. tests/web and tests/hil/street follow the others."""

import asyncio
import contextlib
import os
import re
import signal
import sys
import tomllib
from pathlib import Path

import pytest
from support import site_file

from edged.config import load_config
from hil.field.brokers import free_port

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, kind):
    return re.findall(rf"(?ms)^```{kind}\n(.*?)^```", (DOCS / page).read_text())


class Terminal:
    def __init__(self, folder):
        self.folder, self.ports = folder, {"18830": free_port(), "5020": free_port()}

    async def start(self, command):
        command = re.sub("|".join(self.ports), lambda found: str(self.ports[found[0]]), command)
        path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        return await asyncio.create_subprocess_shell(
            f"exec {command}", cwd=self.folder, env=os.environ | path, stdout=-1, stderr=-2
        )

    async def run(self, command):
        said = (await (process := await self.start(command)).communicate())[0].decode()
        assert process.returncode == 0, (command, said)
        return said

    @contextlib.asynccontextmanager
    async def running(self, command, until=b"Ctrl-C"):
        process = await self.start(command + " --mqtt-port 18830 --modbus-port 5020" * ("serve" in command))
        try:
            await asyncio.wait_for(process.stdout.readuntil(until), 200)
            yield
        finally:
            process.send_signal(signal.SIGINT)
            await process.communicate()


async def test_the_aggregators_guide_ends_in_a_delivery_and_a_settlement(tmp_path):
    terminal, text = Terminal(tmp_path), "".join(blocks("guides/aggregator.md", "console"))
    serve, *commands = re.findall(r"(?m)^\$ (.*)", text)
    async with terminal.running(serve):
        _, dispatched, settled, asked = [await terminal.run(command) for command in commands]
    assert re.search(r"house .* delivered", dispatched) and re.search(r"house +1 ", settled) and "offer" in asked


async def test_the_installers_guide_ends_in_a_running_site(tmp_path):
    terminal, (serve, then) = Terminal(tmp_path), blocks("guides/installer.md", "sh")
    *commands, run = then.replace("\\\n", "").splitlines()
    async with terminal.running(serve.strip()):
        for command in commands:
            await terminal.run(command)
        with (tmp_path / "site.toml").open("a") as file:
            file.write(f"[web]\nport = {free_port()}\n")
        async with terminal.running(run, until=b'"event": "offer"'):
            assert re.search(r"Room +\d\d\.\d °C", await terminal.run("edged status"))


@pytest.mark.parametrize(
    "page", ["building.md", "devices.md", "guides/dimming.md", "guides/openadr.md", "home-assistant.md"]
)
def test_each_example_loads_as_a_part_of_a_site(page, tmp_path):
    (tmp_path / "openadr-secret").write_text("secret")
    site = {
        "readings": {name: {"topic": name} for name in ("room_c", "grid_w")},
        "home_assistant": {"url": "http://127.0.0.1:1", "token_file": "openadr-secret"},
    }
    for example in (one for one in map(tomllib.loads, blocks(page, "toml")) if "kind" not in one):  # Not a profile.
        sections = {name: site.get(name, {}) | example.get(name, {}) for name in site | example}
        assert load_config(site_file(tmp_path, **sections)).model_fields_set >= example.keys()
