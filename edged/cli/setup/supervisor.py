"""As an app in Home Assistant. Its Supervisor gives a new token at each start, and knows the broker."""

import asyncio
import contextlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from edged.base import InputError
from edged.cli.setup.home_assistant import Source
from edged.files import Certificates, read_toml_text, replace_file
from edged.files.web import Web

_PASSWORD, _ASKED_EVERY_S = "broker-password", 60


@dataclass(frozen=True)
class Supervisor:
    """The secrets go into a folder that is neither stored nor backed up, where edged looks for credentials."""

    url: str
    config: Path
    folder: Path

    @property
    def source(self) -> Source:
        if not (token := os.environ.get("SUPERVISOR_TOKEN")):
            raise InputError("--supervisor: SUPERVISOR_TOKEN is not set, so this is not running as an app")
        return Source(f"{self.url}/core", token, keeps_token=False)

    async def broker(self) -> dict[str, Any] | None:
        """The keys of `[mqtt]`. Its password is then among the credentials."""
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback((web := Web(Certificates())).close)
            stack.enter_context(contextlib.suppress(InputError, LookupError, TypeError, ValueError))
            headers = {"Authorization": f"Bearer {self.source.token}"}
            given = (await web.ask("GET", f"{self.url}/services/mqtt", headers=headers)).json()["data"]
            keys = {
                "host": given["host"],
                "port": int(given["port"]),
                "tls" if given.get("ssl") else "allow_plain_text": True,
            }
            replace_file(self.folder / _PASSWORD, given.get("password") or "")
            return keys | ({"username": given["username"], "password_file": _PASSWORD} if given.get("username") else {})
        return None

    async def prepare(self) -> dict[str, Any] | None:
        """A broker that was installed after the set-up is taken up here."""
        os.environ["CREDENTIALS_DIRECTORY"] = str(self.folder)
        replace_file(self.folder / f"{self.config.stem}-token", self.source.token)
        replace_file(self.folder / _PASSWORD, "")
        if (broker := await self.broker()) and self.config.exists():
            with contextlib.suppress(tomlkit.exceptions.TOMLKitError):  # Loading it will say what is wrong.
                document: Any = tomlkit.parse(read_toml_text(self.config))
                if document.get("mqtt") == {"enabled": False}:
                    document["mqtt"] = broker
                    replace_file(self.config, tomlkit.dumps(document))
        return broker

    async def keep_the_password(self) -> None:
        """The broker may start later than edged."""
        while True:
            await asyncio.sleep(_ASKED_EVERY_S)
            await self.broker()
