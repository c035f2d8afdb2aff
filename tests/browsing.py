"""Chromium at a phone's size, which may ask only the page's own address for anything."""

import contextlib
from urllib.parse import urlsplit

from axe_playwright_python.async_playwright import Axe
from playwright.async_api import async_playwright
from support import needs

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
WIDTH = 360


@contextlib.asynccontextmanager
async def phone(**options):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=needs("chromium"), args=[*QUIET, "--disable-sync"])
        page = await browser.new_page(viewport={"width": WIDTH, "height": 740}, has_touch=True, **options)
        asked, faults = set(), []
        page.on("request", lambda request: asked.add(urlsplit(request.url).netloc))
        page.on("pageerror", faults.append)
        yield page
        await browser.close()
        assert len(asked) == 1 and not faults, (asked, faults)


async def is_usable(page):
    """By day and in the dark, with nothing to scroll sideways."""
    for scheme in ("dark", "light"):
        await page.emulate_media(color_scheme=scheme)
        found = (await Axe().run(page)).response["violations"]
        serious = [(one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")]
        assert not serious, serious
    return await page.evaluate("document.documentElement.scrollWidth") <= WIDTH


async def press(page, name):
    async with page.expect_navigation():
        await page.get_by_role("button", name=name, exact=True).click()
