"""One test on a BOPTEST server, by its REST API."""

import contextlib
import json
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any, Generic, TypeVar
from urllib.parse import quote

from pydantic import AnyHttpUrl, BaseModel, ValidationError

from edged.base import InputError

CASE = "bestest_hydronic_heat_pump"
_WAITS_S = 960  # The server lets a test wait 900 s for a free worker, and then says so itself.
_STOP_WAITS_S = 10
_QUOTED_CHARACTERS = 200

Payload = TypeVar("Payload")


class _Selected(BaseModel):
    testid: str


class _Reply(BaseModel, Generic[Payload]):
    payload: Payload


def _said(body: bytes) -> str:
    return repr(" ".join(body.decode(errors="replace").split())[:_QUOTED_CHARACTERS])


class RunningTest:
    """It holds one of the server's workers until it is closed."""

    def __init__(self, url: str) -> None:
        try:
            address = AnyHttpUrl(url)
        except ValidationError:
            raise InputError("--plant boptest:URL needs an address, such as boptest:http://127.0.0.1:8000") from None
        if address.username or address.query or address.fragment:
            raise InputError("--plant boptest:URL: give the server's address alone, with no login, ? or #")
        self._url = str(address).rstrip("/")
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        selected = self._read(_Selected, "select", self._send("POST", f"testcases/{CASE}/select", {}, _WAITS_S))
        self._id = quote(selected.testid, safe="")

    def fault(self, what: str) -> InputError:
        return InputError(f"BOPTEST at {self._url}: {what}")

    def _send(self, method: str, path: str, body: dict[str, Any], waits_s: float) -> bytes:
        """The server fails on an empty body that is said to be JSON."""
        data, headers = (json.dumps(body).encode(), {"Content-Type": "application/json"}) if body else (None, {})
        request = urllib.request.Request(f"{self._url}/{path}", data, headers, method=method)
        try:
            try:
                with self._opener.open(request, timeout=waits_s) as reply:
                    return bytes(reply.read())
            except urllib.error.HTTPError as refusal:
                with refusal:
                    hint = f"; is this BOPTEST 0.7 or later, with {CASE}?" if refusal.code == 404 else ""
                    raise self.fault(
                        f"{method} {path} gave HTTP {refusal.code}, {_said(refusal.read())}{hint}"
                    ) from None
        except urllib.error.URLError as error:
            raise self.fault(f"it cannot be reached ({error.reason}); check the address, and that it runs") from None
        except (OSError, HTTPException) as error:
            raise self.fault(f"{method} {path} got no whole answer ({type(error).__name__})") from None

    def _read(self, kind: type[Any], call: str, body: bytes) -> Any:
        try:
            return kind.model_validate_json(body)
        except ValidationError as error:
            first = error.errors()[0]
            why = ": ".join([*map(str, first["loc"]), first["msg"]])
            raise self.fault(f"its answer to {call} cannot be used ({why}). It began {_said(body)}") from None

    def ask(self, method: str, call: str, kind: type[Payload], **arguments: Any) -> Payload:
        body = self._send(method, f"{call}/{self._id}", arguments, _WAITS_S)
        payload: Payload = self._read(_Reply[kind], call, body).payload  # type: ignore[valid-type]
        return payload

    def close(self) -> None:
        """A server that cannot be told stops the test itself, once it has been idle for a while."""
        with contextlib.suppress(InputError):
            self._send("PUT", f"stop/{self._id}", {}, _STOP_WAITS_S)
