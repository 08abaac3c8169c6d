"""Which address the server answers from: IPv6, wildcard binds, link-local addresses and multicast."""

import socket

from aiocoap import CONTENT, GET, NON, POST, PUT, OptionNumber
from aiocoap.optiontypes import OpaqueOption

from harness.namespace import in_namespace, ip
from harness.raw import message

ALL_NODES = "ff02::1"


def make_link():
    """A cable between two interfaces, with two addresses at the server's end."""
    ip(
        "link set lo up",
        "link add manager type veth peer name device",
        "link set manager addrgenmode none",
        "link set device addrgenmode none",
        "address add fe80::1/64 dev manager nodad",
        "address add fe80::2/64 dev manager nodad",
        "address add fe80::99/64 dev device nodad",
        "address add fd00::1/128 dev lo nodad",
        "link set manager up",
        "link set device up",
    )


@in_namespace
async def test_a_stock_device_joins_over_ipv6(new_server, new_fleet):
    ip("link set lo up")
    server = new_server(coap_host="::1")
    server.start()
    server.api.create_group("lights")
    lamp = new_fleet(server).device("lamp", "lights")
    await lamp.join("lights")
    watching = await lamp.observe("lights")
    await watching.reaches(server.api.rekey("lights"))


@in_namespace
def test_a_wildcard_server_answers_and_notifies_from_the_address_that_was_asked(new_server, new_fleet):
    make_link()
    for bind, asked, source in [
        ("0.0.0.0", "127.0.0.2", "127.0.0.1"),
        ("::", "127.0.0.3", "127.0.0.1"),
        ("::", "fd00::1", "::1"),
        ("::", "fe80::1%device", "fe80::99%device"),
        ("::", "fe80::2%device", "fe80::99%device"),
    ]:
        server = new_server(coap_host=bind)
        server.start()
        server.api.create_group("lights")
        lamp = new_fleet(server, asked, source).raw_device("lamp", "lights")
        lamp.join("lights")
        registration = lamp.observe("/ace-group/lights")
        server.api.rekey("lights")
        assert lamp.notification(registration).code == CONTENT
        server.restart()
        server.api.rekey("lights")
        assert lamp.notification(registration).code == CONTENT
        sources = {(host.split("%")[0], port) for host, port in (r.source for r in lamp.client.history)}
        assert sources == {(asked.split("%")[0], server.port)}, (bind, asked)


@in_namespace
def test_a_bad_multicast_request_gets_silence(new_server, new_fleet):
    make_link()
    server = new_server(coap_host="::")
    server.start()
    # Every IPv6 interface is in the all-nodes group, so a wildcard socket hears it without joining.
    client = new_fleet(server, f"{ALL_NODES}%device", "fe80::99%device").client()
    client.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
    unknown_option = message(GET, "/.well-known/core")
    unknown_option.opt.add_option(OpaqueOption(OptionNumber(65001), b""))
    for request in (
        message(GET, "/missing"),
        message(PUT, "/.well-known/core"),
        message(GET, "/.well-known/core", uri_query=["rt=no.such.type"]),
        message(GET, "/ace-group/lights"),
        message(POST, "/.well-known/edhoc", b"\xf5\x09"),
        message(POST, "/.well-known/edhoc", bytes(16), block1=(3, True, 0)),
        message(POST, "", bytes(20), oscore=b"\x09\x01nobody"),
        message(POST, "", bytes(20), oscore=b"\x0f"),
        unknown_option,
    ):
        client.send(client.frame(request, mtype=NON))
    for malformed in ("50 01 0001 ff", "40 01 0002 ff", "40 00 0003", "59 01 0004"):
        client.send(bytes.fromhex(malformed))
    # Longer than the default leisure (RFC 7252, section 8.2).
    assert client.drain(quiet=5.5) == []

    # The link works, so the silence was the server's choice.
    assert new_fleet(server, "fe80::1%device", "fe80::99%device").client().ping().code == 0
