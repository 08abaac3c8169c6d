"""The dashboard in Chromium. No test leaves an error in the console."""

import re

from aiocoap import POST
from playwright.async_api import expect

from harness.accounts import PASSWORD, caller
from harness.browser import PHONE, at_dashboard
from harness.identity import EdhocIdentity
from harness.lists import as_csv, credential
from harness.raw_device import RawDevice


async def test_an_operator_imports_evicts_watches_the_rekey_and_finds_it_in_the_log(server, api, fleet):
    identities = {name: EdhocIdentity(kid=name.encode()) for name in ("lamp", "sensor", "switch")}
    rows = [
        [name, own.credential.hex(), "hall", "requester responder", "Hall"]
        for name, own in identities.items()
    ]
    async with at_dashboard(server) as operator:
        page = operator.page
        await operator.arrive()
        await operator.sees("No groups yet")
        await operator.check_page()

        await operator.follow("New group")
        await operator.submit("Create the group", {"Name": "hall", "Title": "Entrance hall"})
        await operator.sees("No members yet")

        # A faulty list shows each error beside its row, and a sound one changes nothing until confirmed.
        await operator.go("Import")
        await operator.drop(as_csv([*rows, ["blind", credential(), "hall", "captain", ""]]))
        await expect(page.get_by_role("row").filter(has_text="blind")).to_contain_text(
            re.compile("Line 5.*not a role")
        )
        await operator.check_page()
        await operator.drop(as_csv(rows))
        await operator.sees("rekeys no group")
        await operator.check_page()
        assert api.items("/devices") == []
        await operator.submit("Import")
        await operator.sees("Imported 3 devices and 3 grants.")

        # The devices join while the page is open.
        await operator.follow("hall")
        devices = {
            n: RawDevice(n, own, fleet.client(), api.edhoc_credential()) for n, own in identities.items()
        }
        for device in devices.values():
            device.join("hall")
        watching = {name: device.observe("/ace-group/hall") for name, device in devices.items()}
        filled, waiting = page.locator(".cells .has-key"), page.locator(".cells .waits")
        await expect(filled).to_have_count(3)

        await operator.follow("Evict sensor")
        await operator.sees("rekeys 1 group, 2 devices")
        await operator.check_page()
        await operator.submit("Evict")
        await expect(waiting).to_have_count(2)
        await operator.check_page()

        # Each square fills as its device acknowledges the key, and the keyboard keeps its place.
        focused = page.get_by_role("link", name="Evict lamp")
        await focused.focus()
        for reached, name in enumerate(["lamp", "switch"], start=1):
            devices[name].notification(watching[name])
            await expect(filled).to_have_count(reached)
            await expect(page.locator(f".cell[title={name}]")).to_have_class("cell has-key")
        await operator.sees("All have the key")
        await expect(focused).to_be_focused()

        await operator.follow("Epochs")
        await operator.sees("Epoch 4 · Eviction, by admin")
        await operator.follow("Epoch 3")
        await expect(page.get_by_role("row").filter(has_text="sensor")).to_contain_text("Eviction")

        await operator.go("Audit")
        await operator.submit("Filter", {"Action": "member.evicted", "Who": "admin"})
        await expect(page.locator("tbody tr")).to_have_text(
            [re.compile("Member evicted.*hall.*sensor.*admin")]
        )
        async with page.expect_download() as started:
            await operator.follow("Export CSV")
        exported = (await (await started.value).path()).read_text().splitlines()
        assert [line.split(",")[4] for line in exported] == ["action", "member.evicted"]
        await operator.follow("Chain")
        await operator.submit("Verify")
        await operator.sees("The audit log is intact")


async def test_a_lost_connection_is_shown_until_it_is_back(server, api, lights):
    async with at_dashboard(server) as operator:
        await operator.arrive("/groups")
        alert = operator.page.get_by_role("alert")
        await operator.page.get_by_label("Search").fill("half a wo")
        server.kill()
        await expect(alert).to_contain_text("The connection to Keyfold is lost")
        server.start()
        api.create_group("blinds")
        await operator.sees("blinds")
        await expect(alert).to_have_text("")
        await expect(operator.page.get_by_label("Search")).to_have_value("half a wo")

        server.database.sql("DELETE FROM sessions")
        await expect(alert).to_contain_text("Your login has ended")
        operator.errors[:] = [error for error in operator.errors if "net::ERR_" not in error]


async def test_more_tabs_than_a_browser_has_connections_all_stay_live(server, api, lights):
    async with at_dashboard(server) as operator:
        await operator.arrive()
        tabs = [await operator.page.context.new_page() for _ in range(7)]
        for tab in tabs:
            await tab.goto("/groups")
        api.create_group("blinds")
        for tab in tabs:
            await expect(tab.get_by_role("link", name="blinds")).to_be_visible()


async def test_set_up_and_commissioning_work_on_a_phone_without_script(new_server, new_fleet):
    server = new_server()
    del server.env["KEYFOLD_BOOTSTRAP_TOKEN"]
    server.start()
    async with at_dashboard(server, java_script_enabled=False, viewport=PHONE) as operator:
        page = operator.page
        await page.goto(re.search(r"http://\S+/setup\S+", server.log).group())
        passwords = {"New password": PASSWORD, "Repeat it": PASSWORD}
        await operator.submit("Create the administrator", {"Name": "admin", **passwords})

        await operator.go("Import")
        content = as_csv([["lamp", credential(), "hall", "responder", "Hall"]]).encode()
        await page.set_input_files(
            "[type=file]", {"name": "l.csv", "mimeType": "text/csv", "buffer": content}
        )
        await operator.submit("Preview")
        await operator.submit("Import")

        # A refused form says why, and keeps what was typed.
        await operator.follow("Enrol a device")
        key = credential()
        await operator.submit("Enrol", {"Name": "lamp", "Credential": key})
        await operator.sees('A device named "lamp" exists already.')
        operator.was_refused(409)
        await operator.submit("Enrol", {"Name": "switch"})
        await operator.sees(key)

        await page.goto("/settings/tokens/new")
        await operator.submit("Create the token", {"Name": "script"})
        script = caller(server, await page.locator(".copyable code").inner_text())
        assert [device["name"] for device in script.get("/devices").json()["items"]] == ["lamp", "switch"]

        await operator.submit("Log out")
        await page.goto("/devices")
        await expect(page.get_by_role("heading", name="Log in")).to_be_visible()


async def test_a_device_page_says_why_its_last_attempt_failed(server, fleet, lights):
    lamp = fleet.raw_device("lamp")
    assert not lamp.request(POST, f"/ace-group/{lights}").code.is_successful()
    async with at_dashboard(server) as operator:
        await operator.arrive("/devices/lamp")
        await operator.sees("It was not allowed to join.")
        await operator.sees(server.api.get("/devices/lamp/contact")["last_failure"]["detail"]["reason"][1:])
        await operator.follow("Grant roles")
        await operator.submit("Grant", {"Group": lights})
    assert lamp.join(lights).node == "lamp"
