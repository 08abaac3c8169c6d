"""An operator at the dashboard: in Chromium, or as a bare client that sends the same forms."""

import contextlib
import re
import shutil
from collections.abc import AsyncIterator
from typing import Any

import httpx
from axe_playwright_python.async_playwright import Axe
from playwright.async_api import ConsoleMessage, Locator, Page, async_playwright, expect

from .accounts import PASSWORD, add_user, log_in
from .server import ROOT, Server
from .waiting import PATIENCE

PHONE = {"width": 360, "height": 740}
expect.set_options(timeout=PATIENCE * 1000)


def routes() -> list[str]:
    """The paths in the server's table of pages."""
    source = (ROOT / "server/src/dashboard/route.rs").read_text()
    return re.findall(r'route\(\s*"([^"]+)"', source)


def visitor(server: Server, name: str, role: str = "administrator", **fields: object) -> httpx.Client:
    """A new user, logged in, whose requests carry the CSRF token. It follows no redirect."""
    add_user(server, name, role, **fields)
    client = log_in(server, name)
    client.base_url = httpx.URL(f"http://{server.http}")
    return client


class Operator:
    """One tab. Whatever it logs as an error, or loads from elsewhere, goes into `errors`."""

    def __init__(self, page: Page, server: Server) -> None:
        self.page = page
        self.errors: list[str] = []
        self._server = server
        origin = f"http://{server.http}/"
        page.on("console", self._note)
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda r: None if r.url.startswith(origin) else self.errors.append(r.url))

    @property
    def main(self) -> Locator:
        return self.page.get_by_role("main")

    async def arrive(self, path: str = "/") -> None:
        """Becomes an administrator, and logs in on the way to `path`."""
        add_user(self._server, "admin")
        await self.page.goto(path)
        await self.submit("Log in", {"Name": "admin", "Password": PASSWORD})

    async def go(self, section: str) -> None:
        await self.page.get_by_role("navigation", name="Main").get_by_role("link", name=section).click()

    async def follow(self, link: str) -> None:
        await self.main.get_by_role("link", name=link, exact=True).first.click()

    async def submit(self, button: str, fields: dict[str, str] | None = None) -> None:
        for label, value in (fields or {}).items():
            await self.page.get_by_label(label, exact=True).fill(value)
        async with self.page.expect_navigation():
            await self.page.get_by_role("button", name=button, exact=True).click()

    async def drop(self, content: str) -> None:
        """Drops a file on the import page."""
        await self.page.wait_for_load_state()
        script = """content => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([content], "list.csv"));
            return transfer;
        }"""
        transfer = await self.page.evaluate_handle(script, content)
        async with self.page.expect_navigation():
            await self.page.dispatch_event(".drop", "drop", {"dataTransfer": transfer})

    async def sees(self, text: str) -> None:
        await expect(self.main).to_contain_text(text)

    async def check_page(self) -> None:
        """No serious finding of axe-core, and nothing wider than the window."""
        await self.page.wait_for_load_state()
        violations = (await Axe().run(self.page)).response["violations"]
        serious = [v for v in violations if v["impact"] in ("serious", "critical")]
        assert not [(v["id"], v["nodes"][0]["html"]) for v in serious], self.page.url
        assert await self.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), self.page.url

    def was_refused(self, status: int) -> None:
        """Takes away the error that Chromium logs for a page with this status."""
        self.errors.remove(next(error for error in self.errors if f"status of {status}" in error))

    def _note(self, message: ConsoleMessage) -> None:
        if message.type == "error":
            self.errors.append(message.text)


@contextlib.asynccontextmanager
async def at_dashboard(server: Server, **options: Any) -> AsyncIterator[Operator]:
    """`options` are those of a Playwright context. There must be no error left at the end."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    assert program, "Chromium is not on the PATH; scripts/setup test installs it"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=["--no-proxy-server"])
        context = await browser.new_context(base_url=f"http://{server.http}", **options)
        context.set_default_timeout(PATIENCE * 1000)
        operator = Operator(await context.new_page(), server)
        yield operator
        await browser.close()
    assert operator.errors == []
