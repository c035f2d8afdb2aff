"""Home Assistant's core, as a program for its own environment. It imports nothing of this project.

The argument is a folder with `settings.json`. The folder keeps its state, so a second start is a restart.
It has the API, MQTT, the recorder and template entities, and no pages.
"""

import asyncio
import json
import signal
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import MappingProxyType
from typing import Any

from homeassistant import auth, bootstrap, config_entries, core, loader, setup
from homeassistant.components.http import config as http
from homeassistant.components.network import util as network
from homeassistant.components.recorder import get_instance
from homeassistant.helpers import recorder


async def _log_in(hass: Any, file: Path) -> None:
    user = await hass.auth.async_create_user("Owner", group_ids=["system-admin"])
    kind = {"token_type": "long_lived_access_token", "access_token_expiration": timedelta(days=3650)}
    refresh = await hass.auth.async_create_refresh_token(user, client_name="edged", **kind)
    file.touch(0o600)
    file.write_text(hass.auth.async_create_access_token(refresh) + "\n")


async def _remember(hass: Any, past: dict[str, list[list[Any]]]) -> None:
    """The recorder takes a state's own time, so earlier days can be played into it, before any other state."""
    for entity, rows in past.items():
        for time, value in rows:
            at = datetime.fromtimestamp(time, UTC)
            state = core.State(entity, str(value), last_changed=at, last_updated=at)
            hass.bus.async_fire("state_changed", {"entity_id": entity, "old_state": None, "new_state": state})
        await get_instance(hass).async_block_till_done()


async def _listen_on(hass: Any, where: dict[str, Any]) -> None:
    """From the configuration it would only be a trial, after which Home Assistant listens on every interface."""
    store = await http.async_get_and_load_store(hass)
    await store.async_set_pending(http.HTTP_STORAGE_SCHEMA(where))
    if store.pending:
        await store.async_promote_pending()


async def _set_up(hass: Any, config: dict[str, Any], *names: str) -> None:
    for name in names:
        if not await setup.async_setup_component(hass, name, config):
            sys.exit(f"{name} could not be set up")


async def main(folder: Path) -> None:
    settings, is_new = json.loads((folder / "settings.json").read_text()), not (folder / "token").exists()
    network.async_get_source_ip = lambda _: "127.0.0.1"  # It would connect a socket to an outside address.
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config := settings["configuration"])
    await bootstrap.async_load_base_functionality(hass)
    await hass.config.async_update(**settings["core"])
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    recorder.async_initialize_recorder(hass)
    await _listen_on(hass, settings["http"])
    await _set_up(hass, config, "homeassistant", "http", "api", "websocket_api", "recorder", "history")
    await hass.async_start()
    if is_new:
        await _remember(hass, settings["past"])
        await _log_in(hass, folder / "token")
    await _set_up(hass, config, "mqtt", "template")
    for entry in hass.config_entries.async_entries("mqtt"):
        if not settings["broker"].items() <= entry.data.items():
            await hass.config_entries.async_remove(entry.entry_id)
    if not hass.config_entries.async_entries("mqtt"):
        about: dict[str, Any] = {"version": 2, "minor_version": 1, "domain": "mqtt", "title": "MQTT", "source": "user"}
        about |= {"discovery_keys": MappingProxyType({}), "options": {}, "subentries_data": None, "unique_id": None}
        await hass.config_entries.async_add(config_entries.ConfigEntry(data=settings["broker"], **about))
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    print("ready", flush=True)
    await stop.wait()
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
