"""Who the site is on an OpenADR 3 server, and which targets mean it."""

import contextlib
import hashlib
from urllib.parse import quote

from edged.base import InputError
from edged.market.config import OpenAdr
from edged.market.openadr.version3_calls import NOT_FOR_US, Calls, Document, NotServed, refusal

_MOST_TARGETS = 1000  # Each costs a call in every poll.
_NAMES_A_SITE = ("VEN_NAME", "RESOURCE_NAME", "GROUP", "SERVICE_AREA", "POWER_SERVICE_LOCATION")

Target = tuple[str, str]  # With its type, which only 3.0.1 has.


def targets_of(*documents: Document) -> list[Target]:
    found = []
    for target in (one for of in documents if isinstance(of.get("targets"), list) for one in of["targets"]):
        if not isinstance(target, dict):
            found.append(("", str(target)))
        elif target.get("type") in _NAMES_A_SITE and isinstance(target.get("values"), list):
            found += [(target["type"], str(value)) for value in target["values"]]
    return found


class Enrolment:
    """A server that serves no list of sites is used all the same. That may be a passing fault, so what a list said
    before stands: without its targets, an event would seem to be cancelled.
    """

    def __init__(self, config: OpenAdr, name: str, calls: Calls) -> None:
        self._config, self._calls, self.name = config, calls, name
        self.mark = hashlib.sha256(f"{config.client_id}\n{name}".encode()).hexdigest()[:12]  # No other site has it.
        self._names = [name] if config.ven_name else [name, f"{name}-{self.mark}"]
        self._granted: dict[str, list[Target]] = {"site": [], "resources": [], "groups": []}
        self.is_known = False
        self.problem: str | None = None

    @property
    def targets(self) -> list[Target]:
        configured = [("", name) for name in self._config.targets]
        return list(dict.fromkeys([*configured, *(one for some in self._granted.values() for one in some)]))

    def means_us(self, document: Document) -> bool:
        named = {value for _, value in targets_of(document)}
        return not named or bool(named & {self.name, self._config.resource_name, *(one for _, one in self.targets)})

    def means_the_pump(self, document: Document) -> bool:
        its_own = {*self._granted["resources"], *self._granted["groups"]} - {*self._granted["site"]}
        names = {self._config.resource_name, *(value for _, value in its_own)}
        return any(value in names for _, value in targets_of(document))

    async def _find(self, is_refused: bool) -> Document | None:
        """The operator may have made it, and named it. Only 3.1 says whose it is; most servers show only one's own."""
        client, vens = self._config.client_id, list[Document]()
        with contextlib.suppress(NotServed):
            for name in self._names:
                vens += await self._calls.listed("/vens", [("venName", name)])
                for ven in (one for one in vens if one.get("venName") == name):
                    if ven.get("clientID", client) == client or len(vens) == 1 == is_refused:
                        return ven
            vens = await self._calls.listed("/vens", [], lambda one: is_refused or one.get("clientID") == client)
            ours = [one for one in vens if one.get("clientID") == client] or vens
            return ours[0] if len(ours) == 1 else None
        return None

    async def _register(self) -> Document | None:
        kind = "VEN" if self._calls.version == "3.0.1" else "VEN_VEN_REQUEST"
        for name in self._names:
            reply = await self._calls.call("POST", "/vens", json={"objectType": kind, "venName": name})
            if not reply.ok and reply.status not in (*NOT_FOR_US, 400, 409):
                raise InputError(f"it answers {refusal(reply)} to the enrolment")
            if isinstance(ven := reply.json_or_none() if reply.ok else await self._find(is_refused=True), dict):
                return ven
            if reply.status != 409:
                return None
        if not self.is_known:
            self.problem = f"it refuses to enrol {self.name!r}, so no targeted event is read; check openadr.ven_name"
        return None

    async def renew(self, may_register: bool) -> None:
        self.problem = None
        if (ven := await self._find(is_refused=False) or (await self._register() if may_register else None)) is None:
            return
        self.name, self.is_known, self._granted["site"] = str(ven.get("venName", self.name)), True, targets_of(ven)
        ven_id, is_old = str(ven.get("id")), self._calls.version == "3.0.1"
        with contextlib.suppress(NotServed):
            where = (f"/vens/{quote(ven_id, safe='')}/resources", []) if is_old else ("/resources", [("venID", ven_id)])
            resources = await self._calls.listed(*where, lambda one: str(one.get("venID", ven_id)) == ven_id)
            named = [one for one in resources if one.get("resourceName") == self._config.resource_name]
            self._granted["resources"] = targets_of(*named or resources)  # Another may be a car's charger.
            if resources and not is_old:  # openleadr-rs has these, and shows a client those that it is in.
                self._granted["groups"] = targets_of(*await self._calls.listed("/resource_groups", []))
        if len(self.targets) > _MOST_TARGETS:
            raise InputError(f"this site has more than the limit of {_MOST_TARGETS} targets")
