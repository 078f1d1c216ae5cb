"""A real Chromium that objects to console errors, dialogs and requests to another host.

    @pytest.mark.chromium
    async def test_the_page_has_a_title():
        async with visit(url) as page:
            await expect(page.locator("h1")).to_have_text("north-works")

It is asynchronous because playwright's other interface holds the thread's event loop, which the
agent and the other tests need. Starting takes a second or two, so check much in one visit.
"""

import shutil
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from playwright.async_api import async_playwright, expect

PATIENCE_MS = 60_000

expect.set_options(timeout=PATIENCE_MS)


@asynccontextmanager
async def visit(url, expected=(), **options):
    """The page at `url`, which may be a file's. Leaving the block fails if it misbehaved.

    `expected` has parts of console errors that the test provokes, such as "401".
    `options` are those of playwright's `new_context`: `viewport`, `timezone_id` and so on.
    """
    problems, home = [], urlsplit(url)

    def foreign(address):
        asked = urlsplit(address)
        if home.scheme == "file":
            return asked[:3] != home[:3]
        return asked.netloc != home.netloc

    async def refuse(route):
        problems.append(f"request to {route.request.url}")
        await route.abort()

    async def dismiss(dialog):
        problems.append(f"dialog: {dialog.message}")
        await dialog.dismiss()

    def note(message):
        if message.type == "error" and not any(part in message.text for part in expected):
            problems.append(f"console: {message.text}")

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        context = await browser.new_context(**options)
        context.set_default_timeout(PATIENCE_MS)
        await context.route(foreign, refuse)
        page = await context.new_page()
        page.on("console", note)
        page.on("dialog", dismiss)
        page.on("pageerror", lambda error: problems.append(f"uncaught: {error}"))
        try:
            await page.goto(url)
            yield page
        finally:
            await browser.close()
            # Also when the test has failed, since this is most likely why.
            assert not problems, "\n".join(problems)
