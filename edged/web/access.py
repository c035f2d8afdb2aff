"""Who may look, and who may change something."""

import asyncio
import contextlib
import hashlib
import hmac
import ipaddress
import secrets
import time
from pathlib import Path

from aiohttp import web

from edged.base import DAY_S, InputError, RateLimit, file_faults, is_loopback
from edged.files import replace_file
from edged.web.languages import _

COOKIE, LASTS_S = "edged-login", 30 * DAY_S
_FILE, _MOST_SESSIONS, _LEAST_LETTERS = "login", 50, 8
_NOT_ON_THE_INTERNET = ("local", "lan", "internal", "home.arpa", "localhost")


def _hashed(password: str, salt: str) -> str:
    return f"{salt}:" + hashlib.scrypt(password.encode(errors="replace"), salt=salt.encode(), n=2**14, r=8, p=5).hex()


def is_same(given: object, known: str) -> bool:
    return hmac.compare_digest(str(given).encode(errors="replace"), known.encode())


def set_password(state_dir: Path, password: str) -> None:
    if len(password) < _LEAST_LETTERS:
        raise InputError(_("A password needs at least {count} characters.", count=_LEAST_LETTERS))
    with file_faults(state_dir):
        state_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
    replace_file(state_dir / _FILE, _hashed(password, secrets.token_hex(16)))


class Access:
    """Behind a proxy that has its own login, only that proxy is served, and all that it sends is the owner's."""

    def __init__(self, state_dir: Path, proxy: str | None = None) -> None:
        self.state_dir, self.proxy = state_dir, proxy
        self.names: tuple[str, ...] = ()
        self.code: str | None = None  # It lets the first visitor choose the password.
        self._key, self._tries = secrets.token_bytes(32), RateLimit(per_s=0.1, burst=10)
        self._sessions: dict[str, tuple[float, str]] = {}  # When each ends, and the password that it began with.

    @property
    def stored(self) -> str:
        with contextlib.suppress(OSError, ValueError):
            return (self.state_dir / _FILE).read_text()
        return ""

    def _is_ours(self, name: str, bound_to: str) -> bool:
        """A foreign page could otherwise read this one, by pointing a name of its own at this address."""
        if name in self.names or is_loopback(bound_to):
            return name in self.names or is_loopback(name)
        with contextlib.suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        return "." not in name or name.endswith(tuple(f".{end}" for end in _NOT_ON_THE_INTERNET))

    def admit(self, request: web.BaseRequest, bound_to: str) -> None:
        if self.proxy:
            if request.remote != self.proxy:
                raise web.HTTPForbidden(text="Open edged from Home Assistant.")
        elif not self._is_ours((request.url.host or "").rstrip("."), bound_to):
            raise web.HTTPMisdirectedRequest(text="Ask for this page by its address, or add its name to web.names.")
        if request.method == "POST":
            origin = request.headers.get("Origin", f"//{request.host}").partition("//")[2]
            site = request.headers.get("Sec-Fetch-Site")
            if site != "same-origin" and (site or not (self.proxy or origin == request.host)):
                raise web.HTTPForbidden(text="This was sent from another site.")

    def is_owner(self, request: web.BaseRequest) -> bool:
        ends, stored = self._sessions.get(request.cookies.get(COOKIE, ""), (0, ""))
        return bool(self.proxy) or (time.monotonic() < ends and stored == self.stored)

    def token(self, request: web.BaseRequest) -> str:
        """For each form. No other site can know it."""
        session = "" if self.proxy else request.cookies.get(COOKIE, "")
        return hmac.new(self._key, session.encode(errors="replace"), "sha256").hexdigest()

    async def log_in(self, password: str, code: str) -> str:
        """Gives the session's cookie."""
        if not self._tries.allows(time.monotonic()):
            raise InputError(_("There were too many tries. Wait for a minute."))
        if first_code := self.code:
            if not is_same(code.strip(), first_code):
                raise InputError(_("That is not the code that edged gave."))
            set_password(self.state_dir, password)
            self.code = None
        elif not is_same(await asyncio.to_thread(_hashed, password, self.stored.partition(":")[0]), self.stored):
            raise InputError(_("That is not the password."))
        self._sessions = dict(list(self._sessions.items())[-_MOST_SESSIONS:])
        self._sessions[cookie := secrets.token_urlsafe()] = time.monotonic() + LASTS_S, self.stored
        return cookie

    def log_out(self, request: web.BaseRequest) -> None:
        self._sessions.pop(request.cookies.get(COOKIE, ""), None)
