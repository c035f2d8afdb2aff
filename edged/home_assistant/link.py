"""A connection to Home Assistant's WebSocket API that comes back by itself."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

import aiohttp
import msgspec
import structlog

from edged.base import BackOff, InputError
from edged.base.tasks import in_background, until_one_ends
from edged.files import MIB, read_secret
from edged.files.jsontext import valid_json
from edged.files.web import Reply, Web, why_unreachable
from edged.home_assistant.config import HomeAssistant
from edged.home_assistant.messages import Change, Said, State, Stated, parsed

log = structlog.get_logger()

MOST_BYTES = 16 * MIB  # Of one message. The largest lists every entity.
_TIMEOUT_S, _HEARTBEAT_S, _RENDERS_WITHIN_S = 10, 20, 3
_REFUSED_FOR_S = 300  # Home Assistant counts failed logins, and may ban the address.


class Refused(InputError):
    pass


class Home:
    """Watch first, then `run`. With no address it is never connected."""

    def __init__(self, config: HomeAssistant | None = None) -> None:
        self._config = config or HomeAssistant()
        self._web, self._url = Web(self._config), (self._config.url or "").rstrip("/").removesuffix("/api")
        self._watchers: dict[str, list[Callable[[], None]]] = {}
        self._states: dict[str, State] = {}
        self._socket: aiohttp.ClientWebSocketResponse | None = None
        self._numbers = itertools.count(1)
        self._waiting: dict[int, asyncio.Future[Said]] = {}
        self._first_events: dict[int, asyncio.Future[Said]] = {}  # Of a subscription.
        self._changes: list[Change] | None = None  # Those that come while all states are being read.
        self.about: dict[str, Any] = {}  # Its own configuration.
        self.connected, self.tried = asyncio.Event(), asyncio.Event()
        self.problem: str | None = "not connected yet"

    @property
    def temperature_unit(self) -> str:
        return str(self.about.get("unit_system", {}).get("temperature", "°C"))

    def watch(self, entity: str, on_change: Callable[[], None] = lambda: None) -> None:
        self._watchers.setdefault(entity, []).append(on_change)

    def has(self, entity: str) -> bool:
        return entity in self._states

    def state(self, entity: str) -> State:
        """Of an entity that is watched. A steady value sends nothing, so it stands while the connection does."""
        if not self.connected.is_set():
            raise InputError(f"{entity} cannot be read, since Home Assistant is away")
        if (state := self._states.get(entity)) is None:
            raise InputError(f"Home Assistant has no entity {entity}")
        if state.value in ("unavailable", "unknown"):
            raise InputError(f"{entity} is {state.value}")
        return state

    async def ask(self, kind: str, **fields: Any) -> Any:
        return parsed(await self._ask(next(self._numbers), kind, fields))

    async def _ask(self, number: int, kind: str, fields: dict[str, Any]) -> msgspec.Raw:
        if (socket := self._socket) is None:
            raise InputError(f"Home Assistant is away: {self.problem}")
        answer = self._waiting[number] = asyncio.Future[Said]()
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                await socket.send_json({"id": number, "type": kind, **fields})
                said = await answer
        except (OSError, aiohttp.ClientError) as error:
            raise InputError(f"Home Assistant did not answer {kind} ({type(error).__name__})") from None
        finally:
            del self._waiting[number]
        if not (said.success or said.type == "pong"):
            raise InputError(f"Home Assistant refused {kind}: {str((parsed(said.error) or {}).get('message'))[:200]}")
        return said.result

    async def rendered(self, template: str) -> str:
        """A template is a subscription, so it is ended after its first result."""
        first = self._first_events[number := next(self._numbers)] = asyncio.get_running_loop().create_future()
        try:
            await self._ask(number, "render_template", {"template": template})
            said = await asyncio.wait_for(first, _RENDERS_WITHIN_S)
        except TimeoutError:
            raise InputError("Home Assistant did not render a template") from None
        finally:
            del self._first_events[number]
        with contextlib.suppress(InputError):
            await self.ask("unsubscribe_events", subscription=number)
        return str(parsed(said.event).get("result"))

    async def call(self, service: str, entity: str | None = None, respond: bool = False, **data: Any) -> Any:
        """It succeeds even for an entity that does not exist, so read back."""
        domain, _, name = service.partition(".")
        more = ({"target": {"entity_id": entity}} if entity else {}) | ({"return_response": True} if respond else {})
        result = await self.ask("call_service", domain=domain, service=name, service_data=data, **more)
        return (result or {}).get("response")

    async def all_states(self, only_watched: bool = False) -> list[State]:
        every = msgspec.json.decode(await self._ask(next(self._numbers), "get_states", {}), type=list[Stated])
        return [one.state_read() for one in every if not only_watched or one.entity_id in self._watchers]

    async def get(self, path: str, **query: str) -> Reply:
        """From the REST API."""
        headers = {"Authorization": f"Bearer {self._token()}"}
        return await self._web.ask("GET", f"{self._url}/api/{path}", params=query, headers=headers)

    def _token(self) -> str:
        assert self._config.token_file
        return read_secret(self._config.token_file)

    async def run(self) -> None:
        back_off = BackOff(first_s=0.5, longest_s=30)
        try:
            while True:
                began, wait_s = time.monotonic(), 0
                try:
                    await self._serve()
                except InputError as error:
                    problem, wait_s = str(error), _REFUSED_FOR_S * isinstance(error, Refused)
                except aiohttp.WSServerHandshakeError as error:
                    problem = f"it answers HTTP {error.status}; check home_assistant.url"
                except (aiohttp.ClientError, OSError) as error:
                    problem = why_unreachable(error)
                except (ValueError, LookupError, TypeError, AttributeError, RecursionError, msgspec.DecodeError):
                    problem = "it does not answer as Home Assistant does; check home_assistant.url"
                if time.monotonic() - began > 3 * _TIMEOUT_S:
                    back_off.succeeded()
                self._lost(problem)
                await asyncio.sleep(max(wait_s, back_off.failed(time.monotonic())))
        finally:
            self.connected.clear()
            await self._web.close()

    def _lost(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("home_assistant_lost", why=problem)
        self._socket, self.problem = None, problem
        self.connected.clear()
        self.tried.set()
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_exception(ConnectionResetError())
        self._tell(*self._watchers)

    async def _serve(self) -> None:
        url, session = f"{self._url}/api/websocket", self._web.session
        async with session.ws_connect(url, heartbeat=_HEARTBEAT_S, max_msg_size=MOST_BYTES) as socket:
            if (await socket.receive_json(timeout=_TIMEOUT_S))["type"] != "auth_required":
                raise ValueError
            await socket.send_json({"type": "auth", "access_token": self._token()})
            if (await socket.receive_json(timeout=_TIMEOUT_S))["type"] != "auth_ok":
                raise Refused("it refused the token; put a long-lived access token in home_assistant.token_file")
            self._socket, self._changes = socket, []
            async with in_background(self._listen(socket), self._catch_up()) as tasks:
                await until_one_ends(tasks)

    async def _catch_up(self) -> None:
        await self.ask("subscribe_events", event_type="state_changed")
        self.about = dict(await self.ask("get_config"))
        self._states = {state.entity: state for state in await self.all_states(only_watched=True)}
        changes, self._changes, self.problem = self._changes or [], None, None
        for change in changes:
            self._take(change)
        self.connected.set()
        self.tried.set()
        self._tell(*self._watchers)
        await asyncio.Event().wait()

    async def _listen(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        async for message in socket:
            if message.type != aiohttp.WSMsgType.TEXT:
                break
            self._hear(msgspec.json.decode(valid_json(message.data), type=Said))
        is_too_large = socket.close_code == aiohttp.WSCloseCode.MESSAGE_TOO_BIG
        raise InputError(f"it sent more than {MOST_BYTES // MIB} MiB at once" if is_too_large else "it hung up")

    def _hear(self, said: Said) -> None:
        if answer := (self._first_events if said.type == "event" else self._waiting).get(said.id):
            if not answer.done():
                answer.set_result(said)
        elif said.type == "event" and (change := said.change()) and change.entity_id in self._watchers:
            if self._changes is not None:
                self._changes.append(change)
            else:
                self._take(change)
                self._tell(change.entity_id)

    def _take(self, change: Change) -> None:
        if change.new_state:
            self._states[change.entity_id] = change.new_state.state_read()
        else:
            self._states.pop(change.entity_id, None)

    def _tell(self, *entities: str) -> None:
        for on_change in (watcher for entity in entities for watcher in self._watchers[entity]):
            on_change()


@contextlib.asynccontextmanager
async def connected_to(home: Home) -> AsyncIterator[Home]:
    """For a short-lived command."""
    async with in_background(home.run()):
        await home.tried.wait()
        if home.problem:
            raise InputError(f"Home Assistant: {home.problem}")
        yield home
