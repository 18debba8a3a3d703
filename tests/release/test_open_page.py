"""People are told to keep the page open, so a released page goes on working when its node is upgraded."""

from urllib.parse import urlsplit

from playwright.sync_api import expect

from firmware_sim._cluster import TOCSIN, eventually
from tests.node.sos.site import federate, shown
from tests.support.browser import chromium, pages
from tests.support.phone import HUB, Phone
from tests.support.tour import FIRE


def test_a_page_left_open_rings_and_records_after_the_upgrade(cluster, released):
    node = cluster.make("Gus", released).start(*HUB)
    federate(node)
    node.api.post("/v1/entities", name="Wim")
    node.api.post("/v1/zones/join", zone="hall", actor="Wim")
    url = node.api.get("/v1/hub")["url"]
    name, _, token = Phone(node).sign_in("Wim").cookie.partition("=")
    cookies = [{"name": name, "value": token, "url": url, "secure": True}]
    with chromium("--use-fake-device-for-media-stream") as browser, pages(browser, "") as open_page:
        page = open_page(f"{url}#sos", cookies=cookies, permissions=["microphone"], locale="en-GB")
        expect(page.get_by_role("button", name="Send SOS")).to_be_visible()
        node.kill()
        node.program = TOCSIN
        node.start(*HUB[:-1], urlsplit(url).netloc)

        page.get_by_role("button", name="Send SOS").click()
        expect(page.get_by_text("The microphone is on.")).to_be_visible()
        (sos,) = eventually(node.alerts)
        shown(node, sos, lambda view: view["frames"] > 2)
        node.api.post("/v1/alerts", **FIRE)
        expect(page.get_by_role("alertdialog")).to_contain_text(FIRE["message"])
