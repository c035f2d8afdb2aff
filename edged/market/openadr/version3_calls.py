"""OpenADR 3's login, its calls and its lists."""

import math
from collections.abc import Callable
from typing import Any
from urllib.parse import quote_plus

from pydantic import Field

from edged.base import InputError, faults_in
from edged.base.clock import Clock
from edged.files import MIB, read_secret
from edged.files.web import Reply, Web
from edged.market.config import OpenAdr, safe_url
from edged.market.openadr.version3_events import Wire

NOT_FOR_US = (401, 403, 404, 405, 501)
_PAGE = 50
_MOST_LISTED, _MOST_KEPT, _MOST_BYTES = 100_000, 2000, 8 * MIB  # Of one list. The bytes are of what is kept.

Query = list[tuple[str, str]]
Document = dict[str, Any]


class NotServed(InputError):
    """The server has no such list, or keeps it from this client."""


class _Token(Wire):
    access_token: str = Field(pattern=r"^[!-~]+$", max_length=16384)
    expires_in: float | None = None


def refusal(reply: Reply) -> str:
    said = reply.json_or_none()
    keys = ("error_description", "error", "detail", "title")
    why = next((said[key] for key in keys if said.get(key)), "") if isinstance(said, dict) else ""
    return f"HTTP {reply.status}" + f", {reply.quoted(str(why))}" * bool(why)


class Calls:
    def __init__(self, config: OpenAdr, clock: Clock) -> None:
        self._config, self._clock, self._web = config, clock, Web(config)
        self.version: str = config.version
        self._url, self._token, self._renew_at = config.url.rstrip("/"), "", 0.0
        self._forbidden: set[tuple[str, str]] = set()  # The calls that got a 403 with a new token.

    async def _discover(self) -> tuple[str, str]:
        """Its version, and where its tokens come from. Only 3.1 says that."""
        version, token_url = self._config.version, self._config.token_url
        if version != "3.0.1" and not (token_url and version == "3.1"):
            reply = await self._web.ask("GET", f"{self._url}/auth/server")
            if reply.ok and isinstance(said := reply.json(), dict):
                with faults_in("its tokenURL"):
                    version, token_url = "3.1", token_url or safe_url(str(said.get("tokenURL")))
            elif reply.status not in NOT_FOR_US:
                raise InputError(f"it answers {refusal(reply)}; check openadr.url")
            elif version == "3":
                version = "3.0.1"
        return version, token_url or f"{self._url}/auth/token"

    async def _log_in(self) -> None:
        config, self._token = self._config, ""
        assert config.secret_file
        form = {"grant_type": "client_credentials", "client_id": config.client_id, "scope": config.scope}
        form["client_secret"] = secret = read_secret(config.secret_file)
        self._web.secrets = [secret, quote_plus(secret)]
        version, token_url = await self._discover()
        reply = await self._web.ask("POST", token_url, data={k: v for k, v in form.items() if v})
        if not reply.ok:
            keys = "client_id and secret_file" if reply.status in (400, 401, 403) else "url, or set token_url"
            raise InputError(f"the login was refused ({refusal(reply)}); check openadr.{keys}")
        with faults_in("the login's answer"):
            token = _Token.model_validate(reply.json())
        self._token = token.access_token
        self._web.secrets.append(token.access_token)
        self._renew_at = self._clock.monotonic() + 0.9 * (token.expires_in or math.inf)
        before, self.version = self.version, version
        if before not in ("3", version):  # The call that waits is in the old version's terms.
            raise InputError(f"it now speaks {version}, so edged enrols again")

    async def call(self, method: str, path: str, **parts: Any) -> Reply:
        """Some servers answer 403 to a token that has run out."""
        is_fresh = not self._token or self._clock.monotonic() >= self._renew_at
        if is_fresh:
            await self._log_in()
        headers = {"Authorization": f"Bearer {self._token}"}
        reply = await self._web.ask(method, self._url + path, headers=headers, **parts)
        if is_fresh and reply.status == 403 and path != "/events":
            self._forbidden.add((method, path))
        if not is_fresh and (reply.status == 401 or (reply.status == 403 and (method, path) not in self._forbidden)):
            self._token = ""
            return await self.call(method, path, **parts)
        return reply

    async def listed(self, path: str, query: Query, keeps: Callable[[Document], bool] = bool) -> list[Document]:
        """All of it, or an error. A server may give fewer than are asked for, so a short page need not be the last."""
        kept: list[Document] = []
        listed, size, longest, last = 0, 0.0, 0, None
        while listed <= _MOST_LISTED and len(kept) <= _MOST_KEPT and size <= _MOST_BYTES:
            reply = await self.call("GET", path, params=[*query, ("skip", listed), ("limit", _PAGE)])
            if not reply.ok:
                fault = NotServed if reply.status in NOT_FOR_US[1:] else InputError
                raise fault(f"it answers {refusal(reply)} for {path}")
            page = reply.json()
            if not (isinstance(page, list) and all(isinstance(one, dict) and "id" in one for one in page)):
                raise InputError(f"its answer for {path} is no list of objects; check openadr.url")
            if page == last and len(page) >= _PAGE:
                raise InputError(f"it gives the same page of {path} again and again")
            if not page or page == last:  # Some servers have no pages.
                return kept
            wanted = [one for one in page if keeps(one)]
            kept, size = kept + wanted, size + len(reply.body) * len(wanted) / len(page)
            if len(page) < min(longest, _PAGE):
                return kept
            listed, longest, last = listed + len(page), max(longest, len(page)), page
        limits = f"{_MOST_KEPT} current entries, {_MOST_BYTES // MIB} MiB of them, or {_MOST_LISTED} in all"
        raise InputError(f"its list of {path} is past the limit of {limits}")

    async def close(self) -> None:
        await self._web.close()
