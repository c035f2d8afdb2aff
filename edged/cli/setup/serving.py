"""`edged setup`: the set-up in a browser, and then the site, at one address and under one login."""

import contextlib
import secrets
import sys
import tempfile
from pathlib import Path

from edged.base import InputError, file_faults
from edged.base.tasks import in_background, stop_signal, until_one_ends
from edged.cli.setup.supervisor import Supervisor
from edged.cli.setup.writing import Choices, state_dir_for
from edged.config import Web, load_config
from edged.files import replace_file
from edged.runtime import host
from edged.web.access import Access
from edged.web.server import Server


def _invite(access: Access, address: tuple[str, int], stack: contextlib.ExitStack) -> None:
    """What is not a terminal may be a log, so then the code goes into a file."""
    name = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address[0], address[0])
    url = f"http://{f'[{name}]' if ':' in name else name}:{address[1]}/"
    if access.proxy or access.stored:
        print(f"Open {'edged in Home Assistant' if access.proxy else url} to set it up.", flush=True)
        return
    access.code = secrets.token_urlsafe(12)
    if sys.stdout.isatty():
        print(f"Open {url}login?code={access.code}", flush=True)
        return
    with file_faults(access.state_dir):
        access.state_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
    replace_file(file := access.state_dir / "setup-code", access.code + "\n")
    stack.callback(file.unlink, missing_ok=True)
    print(f"Open {url} and give it the code from {file}", flush=True)


async def set_up_and_run(
    path: Path, address: tuple[str | None, int | None], supervisor_url: str | None, proxy: str | None
) -> None:
    stop, app, broker = stop_signal(), None, None
    async with contextlib.AsyncExitStack() as stack:
        if supervisor_url:
            app = Supervisor(supervisor_url.rstrip("/"), path, Path(stack.enter_context(tempfile.TemporaryDirectory())))
            broker = await app.prepare()
            await stack.enter_async_context(in_background(app.keep_the_password()))
        access = Access(path.parent / state_dir_for(path), proxy)
        server = await stack.enter_async_context(Server(access, address))
        if not path.exists():
            from edged.cli.setup.wizard import Wizard  # A site that is set up need not hold it in memory.

            at = address[0] or Web().host, address[1] or Web().port
            wizard = Wizard(path, Choices(broker_keys=broker, web=None if proxy else at), app.source if app else None)
            server.routes = wizard.routes
            await server.listen(*at)
            if server.fault:
                raise InputError(f"{server.fault}; choose another with --host or --port")
            with contextlib.ExitStack() as invited:
                _invite(access, at, invited)
                async with in_background(wizard.written.wait(), stop.wait()) as tasks:
                    await until_one_ends(tasks)
        if not stop.is_set():
            access.state_dir = (config := load_config(path)).site.state_dir
            await host.run(path, config, stop, server)
