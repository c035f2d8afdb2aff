"""Ask a web service that holds secrets: with verified TLS, bounded replies, and no redirects."""

import ssl
from dataclasses import dataclass, field
from typing import Any

import aiohttp

from edged.base import HOUR_S, InputError
from edged.files.certificates import Certificates
from edged.files.jsontext import parse_json, refuse_too_many_values
from edged.files.text import MIB

MAX_REPLY = 4 * MIB
TIMEOUT_S = 20


class Busy(InputError):
    def __init__(self, wait_s: float) -> None:
        super().__init__("it asks for fewer calls (HTTP 429)")
        self.wait_s = wait_s


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    secrets: list[str] = field(repr=False)

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    def json(self) -> Any:
        refuse_too_many_values(text := self.body.decode("utf-8-sig", errors="replace"), "it is not read")
        try:
            return parse_json(text)
        except InputError:
            raise InputError("its answer is not JSON that can be read; check the address") from None

    def json_or_none(self) -> Any:
        try:
            return self.json()
        except InputError:
            return None

    def quoted(self, text: str) -> str:
        """The server's own words, which may repeat what was sent."""
        for secret in filter(None, self.secrets):
            text = text.replace(secret, "***")
        return repr(text[:160])


def why_unreachable(error: Exception) -> str:
    """It never repeats the address or a header."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        cause = getattr(error.certificate_error, "verify_message", "it cannot be verified")
        return f"its certificate is not trusted ({cause}); check the address, the clock and ca_file"
    if isinstance(error, aiohttp.ClientSSLError | ssl.SSLError):
        return "TLS failed; check https:// and the port, and cert_file if it wants one"
    if isinstance(error, TimeoutError):
        return f"it did not answer within {TIMEOUT_S} s"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its name cannot be found; check the address"
    if isinstance(error, aiohttp.ClientConnectorError):
        return "it cannot be reached; check the address and the port"
    return f"the connection failed ({type(error).__name__})"


async def body_of(reply: aiohttp.ClientResponse) -> bytes:
    body = bytearray()
    async for chunk in reply.content.iter_chunked(65536):
        body += chunk
        if len(body) > MAX_REPLY:
            raise InputError(f"the reply is larger than {MAX_REPLY // MIB} MiB")
    return bytes(body)


class Web:
    def __init__(self, certificates: Certificates) -> None:
        self._certificates, self.secrets = certificates, list[str]()
        self._session: aiohttp.ClientSession | None = None

    @property
    def session(self) -> aiohttp.ClientSession:
        if self._session is None:
            connector = aiohttp.TCPConnector(ssl=self._certificates.verifying_context())
            self._session = aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(TIMEOUT_S))
        return self._session

    async def ask(self, method: str, url: str, **parts: Any) -> Reply:
        try:
            async with self.session.request(method, url, allow_redirects=False, **parts) as reply:
                body = await body_of(reply)
        except InputError:
            raise
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise InputError(why_unreachable(error)) from None
        if reply.status == 429:
            wait = reply.headers.get("Retry-After", "")
            raise Busy(min(int(wait[:9]), HOUR_S) if wait.isdecimal() else 0)
        return Reply(reply.status, body, self.secrets)

    async def close(self) -> None:
        if self._session:
            await self._session.close()
        self._session = None
