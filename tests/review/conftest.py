import pytest
from browsing import PATIENCE_MS
from playwright.sync_api import sync_playwright
from reviewing import CHROMIUM, results_copy


@pytest.fixture
def out(sample, tmp_path_factory, tmp_path, request):
    return results_copy(sample, tmp_path_factory, tmp_path, request)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def tab(browser):
    context, problems = browser.new_context(viewport={"width": 1280, "height": 720}), []
    context.set_default_timeout(PATIENCE_MS)

    def open_tab(address, token, case=None, on_reply=None):
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: request.url.startswith(address) or problems.append(request.url))
        if on_reply:
            page.on("response", on_reply)
        page.goto(f"{address}/?token={token}" + (f"#case={case}" if case else ""))
        page.wait_for_function("() => viewer.scene")
        return page

    yield open_tab
    context.close()
    assert not problems
