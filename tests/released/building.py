"""A small building that leaves something in every table, commissioned through a release's own doors."""

import json
import socket
import time
from pathlib import Path
from typing import Any

import cbor2
from aiocoap import CHANGED, FORBIDDEN, GET, POST, Message
from aiocoap.optiontypes import OpaqueOption

from harness import kudos
from harness.accounts import add_token, add_user, log_in
from harness.certificates import Certified
from harness.clock import DAY
from harness.control import join_with
from harness.fleet import Fleet
from harness.hierarchy import Follower
from harness.identity import EdhocIdentity, PskIdentity
from harness.joining import JoinRequest
from harness.member import Member, Members
from harness.raw import message
from harness.raw_device import Protected, RawDevice
from harness.server import Server
from harness.tokens import AuthorizationServer, Token
from harness.waiting import PATIENCE
from harness.wire import SENDER_ROLES, Param

from . import addresses, devices

LIGHTS = "/ace-group/lights"
RECIPIENT_ID = 24
# Keys, tokens and certificates last this long, so that no test meets their end.
LIFETIME = 2_000_000_000
# The recording's clock is this far back, so that the data is old when it is first tested.
AGE = 300 * DAY


def issue(issuer: AuthorizationServer, subject: str) -> Token:
    then = int(time.time()) - AGE
    return issuer.issue(subject, {"lights": SENDER_ROLES}, iat=then, exp=then + LIFETIME)


def create_group(server: Server, name: str, **settings: object) -> None:
    server.api.create_group(name, **settings)
    # The API allows ten years. The release itself derives each expiry from this.
    server.database.sql("UPDATE groups SET key_lifetime = %s WHERE name = %s", LIFETIME, name)
    server.api.rekey(name)


def add_operators(server: Server) -> dict[str, str]:
    add_user(server, "admin")
    add_user(server, "caretaker", "operator", groups=["lights"])
    log_in(server, "admin")
    add_token(server, "monitoring", "auditor")
    withdrawn = add_token(server, "withdrawn", "operator")
    server.api.call("DELETE", "/tokens/withdrawn", 204)
    return {"token": server.token, "withdrawn_token": withdrawn}


def add_history(server: Server, fleet: Fleet, issuer: AuthorizationServer) -> dict[str, Any]:
    """Devices that are gone, that wait, or that the job does not wake. Gives those that must stay out."""
    api = server.api
    maker = Certified.root().issue("Factory", ca=True, starts=-2 * AGE, ends=LIFETIME)
    api.call("POST", "/certificate-authorities", 201, json={"name": "maker", "certificate": maker.pem})
    api.enrol("certified", credential=maker.issue("certified", starts=-2 * AGE, ends=LIFETIME).der.hex())
    api.call("PUT", "/enrolment-window", 200, json={"seconds": 600})
    knock = fleet.stranger(EdhocIdentity(kid=None, subject="newcomer")).handshake()
    knock.send_message_3(knock.take_message_3())
    api.call("DELETE", "/enrolment-window", 204)

    create_group(server, "former")
    fleet.raw_device("scrapped", "former", identity=PskIdentity()).join("former")
    api.delete_device("scrapped")
    api.call("DELETE", "/groups/former", 204)

    stolen, evicted = (fleet.raw_device(name, "lights") for name in ("stolen", "evicted"))
    shut_out = {d.name: (d, d.join("lights")) for d in (stolen, evicted)}
    api.call("POST", "/devices/stolen/revoke", 200)
    api.evict("lights", "evicted")
    token = issue(issuer, "visitor")
    token.post(fleet.client()).device().join("lights")
    api.evict("lights", "visitor")

    create_group(server, "small", gp_enc_alg="AES-CCM-64-64-128")
    meter = fleet.raw_device("meter", "small")
    join_with(meter, "small")
    fields = JoinRequest("small", meter.challenge("small")).fields
    update = {
        int(label): fields[label] for label in (Param.CLIENT_CRED, Param.CNONCE, Param.CLIENT_CRED_VERIFY)
    }
    assert meter.request(POST, "/ace-group/small/nodes/meter/cred", cbor2.dumps(update)).code == CHANGED

    # It asks for new IDs, and never takes up the manager's offer.
    valve = fleet.raw_device("valve", identity=PskIdentity())
    asking = message(POST, kudos.PATH)
    asking.opt.add_option(OpaqueOption(RECIPIENT_ID, b"new"))
    assert valve.request(GET, "/ace-group/small").code == FORBIDDEN
    outer, request_id = valve.channel.protect(asking)
    request = Protected(outer, valve.channel, request_id)
    assert request.open(valve.send(request)).code == CHANGED

    uri = "coap://239.1.2.3:5690/ace-group/blinds"
    create_group(server, "blinds", sign_alg="ES256", control_group_uri=uri)
    api.call("PUT", "/groups/blinds/delivery", 200, json={"pace": 50})
    for name in ("blind-1", "blind-2"):
        blind = Follower(fleet.raw_device(name, "blinds"), "blinds")
    return {"blind-2": devices.save(blind.device, blind.membership)} | {
        name: devices.save(*held) for name, held in shut_out.items()
    }


def add_members(members: Members, issuer: AuthorizationServer, scratch: Path) -> list[Member]:
    """One `keyfold member` for each way in. The last has been evicted, and knows it."""
    api = members.server.api
    by_edhoc = members.joined("member-edhoc", "lights")
    by_psk, by_token = Member(members, "member-psk"), Member(members, "member-token")

    psk = PskIdentity().enrolment()
    api.enrol(by_psk.name, **psk)
    api.grant("lights", by_psk.name)
    (scratch / "psk").write_text(json.dumps(psk["psk"]))
    token = issue(issuer, by_token.name)
    (scratch / "token").write_bytes(cbor2.dumps({1: token.encoded, 8: {4: token.material}}))
    for member, way in ((by_psk, "psk"), (by_token, "token")):
        member.run("init")
        member.join("lights", f"--{way}", scratch / way)
    by_psk.run("renew-channel", "--new-ids")

    ended = members.joined("member-ended", "lights")
    api.evict("lights", ended.name)
    ended.fails("send", "--group", "lights", "--payload", "on", members.address())
    assert ended.status()["ended"]
    return [by_edhoc, by_psk, by_token, ended]


def add_devices(fleet: Fleet, issuer: AuthorizationServer) -> dict[str, Any]:
    """One of aiocoap's for each way in, and one that observes. All end with the current key."""
    token = issue(issuer, "sensor")
    all_four: dict[str, RawDevice] = {
        "switch": fleet.raw_device("switch", "lights"),
        "lamp": fleet.raw_device("lamp", "lights", identity=PskIdentity()),
        "sensor": token.post(fleet.client()).device(),
        "observer": fleet.raw_device("observer", "lights"),
    }
    addresses.move_observer(all_four["observer"].client)
    joined = {name: device.join("lights") for name, device in all_four.items()}
    for name, device in all_four.items():
        joined[name].apply(cbor2.loads(device.request(GET, LIGHTS).payload))
    registration = all_four["observer"].observe(LIGHTS).outer
    saved = {name: devices.save(device, joined[name]) for name, device in all_four.items()}
    saved["observer"]["registration"] = [registration.token, devices.partial_iv(registration)]
    return saved


def sent_by(member: Member) -> bytes:
    """The datagram with which it says `on` to its group."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        sink.settimeout(PATIENCE)
        uri = f"coap://127.0.0.1:{sink.getsockname()[1]}/light"
        member.run("send", "--group", "lights", "--payload", "on", "--no-response", uri)
        return sink.recv(2048)


def save_member(member: Member) -> dict[str, Any]:
    number = None if member.status()["ended"] else devices.partial_iv(Message.decode(sent_by(member)))
    return {"number": number, "status": member.status()}
