"""A switch and its lamps on real IP multicast, each in a network namespace of its own."""

import json
import os
import socket
import subprocess

import pytest

from harness.member import Members
from harness.namespace import in_namespace, ip
from harness.server import BINARY
from harness.waiting import PATIENCE, QUIET, wait_until

MANAGER = "10.0.0.1"
GROUP = ("224.0.1.187", 5683)


def make_bridge():
    ip(
        "link set lo up",
        "link add floor type bridge mcast_snooping 0",
        f"address add {MANAGER}/24 dev floor",
        "link set floor up",
    )


def plug_in(members, number):
    """A namespace with one cable to the bridge. Returns the command prefix that enters it."""
    holder = members.spawn(["unshare", "--net", "sleep", "infinity"]).child.pid
    namespace = f"/proc/{holder}/ns/net"
    wait_until(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"), "the namespace is there")
    ip(
        f"link add port{number} type veth peer name cable netns {holder}",
        f"link set port{number} master floor up",
    )
    enter = ["nsenter", f"--net={namespace}"]
    ip(
        "link set lo up",
        "link set cable addrgenmode none",
        f"address add 10.0.0.{number}/24 dev cable",
        f"address add fe80::{number}/64 dev cable nodad",
        "link set cable up",
        prefix=enter,
    )
    return enter


def start(new_server, tmp_path):
    make_bridge()
    server = new_server(coap_host=MANAGER)
    server.start()
    server.api.create_group("lights")
    return Members(server, tmp_path)


@in_namespace
def test_one_ipv4_message_lights_every_lamp_through_a_rekey_and_an_eviction(new_server, tmp_path):
    light_the_floor(new_server, tmp_path, "coap://224.0.1.187")


@in_namespace
def test_one_ipv6_message_lights_every_lamp_through_a_rekey_and_an_eviction(new_server, tmp_path):
    light_the_floor(new_server, tmp_path, "coap://[ff02::fd]")


def light_the_floor(new_server, tmp_path, uri):
    with start(new_server, tmp_path) as members:
        api, names = members.server.api, ["switch", "lamp1", "lamp2", "lamp3"]
        devices = [members.enrolled(n, "lights", prefix=plug_in(members, i)) for i, n in enumerate(names, 2)]
        for device in devices:
            device.join("lights")
        switch, *lamps = devices
        listeners = [lamp.listen("lights", uri, "--interface", "cable") for lamp in lamps]

        def press(payload, lit):
            replies = switch.send(
                "lights", f"{uri}/light", payload, "--interface", "cable", "--expect", len(lit)
            )
            assert sorted(reply["payload"] for reply in replies) == lit
            assert {(reply["mode"], reply["epoch"]) for reply in replies} == {
                ("pairwise", api.epoch("lights"))
            }

        press("on", names[1:])
        api.rekey("lights")
        press("off", names[1:])

        # This one never hears of its eviction, and goes on with the key that it has.
        listeners[2].close()
        api.evict("lights", "lamp3")
        profile = json.loads((lamps[2].state / "profile.json").read_text())
        profile["manager"] |= {"uri": f"coap://{MANAGER}:9", "address": f"{MANAGER}:9"}
        (lamps[2].state / "profile.json").write_text(json.dumps(profile))
        stolen = lamps[2].listen("lights", uri, "--interface", "cable")
        press("on", names[1:3])
        assert "Gid" in stolen.shows("dropped")["reason"]
        assert stolen.payloads() == []
        stolen.close()
        lamps[2].run("send", "--group", "lights", "--interface", "cable", "--no-response", uri)
        listeners[0].until(
            lambda: any("is over" in line["reason"] for line in listeners[0].lines("dropped")),
            "the old epoch's message is dropped",
        )
        assert listeners[0].payloads() == listeners[1].payloads() == ["on", "off", "on"]

        api.evict("lights", "lamp2")
        listeners[1].shows("status", ended="evicted")
        assert listeners[1].child.wait(PATIENCE) == 1


@in_namespace
def test_a_bad_multicast_message_gets_a_reason_no_answer_and_moves_no_window(new_server, tmp_path):
    with start(new_server, tmp_path) as members, socket.socket(type=socket.SOCK_DGRAM) as tap:
        members.server.api.create_group("blinds")
        lamp, switch = members.joined("lamp", "lights"), members.joined("switch", "lights")
        tap.bind((MANAGER, 0))
        tap.settimeout(PATIENCE)

        def capture(member, group, *flags):
            member.run(
                "send",
                "--group",
                group,
                "--payload",
                "on",
                *flags,
                f"coap://{MANAGER}:{tap.getsockname()[1]}",
            )
            return tap.recv(2048)

        good = capture(switch, "lights", "--no-response")
        foreign = capture(members.joined("blind", "blinds"), "blinds", "--no-response")
        listener = lamp.listen("lights", f"coap://{GROUP[0]}", "--interface", "floor")
        listener.shows("status", epoch=members.server.api.epoch("lights"), peers=1)
        cases = [
            (good[:-1] + bytes([good[-1] ^ 1]), "wrong key"),
            (good[:-40], "too short"),
            (foreign, "is unknown"),
            (bytes([0x50, 0x01, 0, 0]), "not protected"),
            (good, None),
            (good, "duplicate"),
        ]

        def reports():
            """A change of status may be printed at any time."""
            return [line for line in listener.lines() if line["event"] != "status"]

        for number, (datagram, reason) in enumerate(cases):
            before = len(reports())
            tap.sendto(datagram[:2] + number.to_bytes(2) + datagram[4:], GROUP)
            listener.until(lambda seen=before: len(reports()) > seen, "the lamp reports")
            line = reports()[-1]
            assert reason in line["reason"] if reason else line["payload"] == "on"
        tap.settimeout(QUIET)
        with pytest.raises(TimeoutError):
            tap.recv(2048)


@in_namespace
def test_the_example_lamp_joins_and_answers(new_server, tmp_path):
    with start(new_server, tmp_path) as members:
        ip("route add 224.0.0.0/4 dev floor")
        server, example = members.server, [BINARY.parent / "examples" / "lamp", tmp_path / "lamp"]
        server.api.enrol("lamp", credential=subprocess.check_output(example, text=True).strip())
        server.api.grant("lights", "lamp")
        credential = server.api.edhoc_credential().hex()
        lamp = members.spawn([*example, server.coap, credential, "lights", f"{GROUP[0]}:{GROUP[1]}"])
        lamp.until(lambda: "ready" in lamp.output, "the lamp is ready")
        (reply,) = members.joined("switch", "lights").send(
            "lights", f"coap://{GROUP[0]}/light", "on", "--expect", 1
        )
        assert (reply["code"], reply["payload"]) == ("2.04", "on")
