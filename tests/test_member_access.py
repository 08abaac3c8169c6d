"""Each way in which `keyfold member` authenticates."""

import json

import cbor2
import pytest

from harness.identity import PskIdentity
from harness.member import Member
from harness.tokens import AuthorizationServer
from harness.wire import SENDER_ROLES


def manager_credential(api, method, suite):
    offered = api.get("/identity")["credentials"]
    return next(c["credential"] for c in offered if (c["method"], c["suite"]) == (method, suite))


def test_every_method_and_suite_joins(api, members, lights):
    for method in range(4):
        for suite in (0, 2, 3, 6):
            lamp = members.enrolled(f"m{method}s{suite}", lights, init=["--method", method, "--suite", suite])
            lamp.join(lights, "--manager-credential", manager_credential(api, method, suite))
    assert len(api.members(lights)) == 16


@pytest.mark.parametrize("init", [["--by-value"], ["--sequential"]])
def test_the_handshake_has_other_shapes(api, members, lights, init):
    joined = members.enrolled("lamp", lights, init=init).join(lights)
    assert joined["sender_id"] == api.members(lights)["lamp"]["sender_id"]


@pytest.mark.parametrize("transfer", [[], ["--by-value"]])
def test_a_certificate_serves_in_the_handshake_and_in_the_group(api, members, tmp_path, transfer):
    api.create_group("lights", sign_alg="ES256", cred_fmt="x509")
    members.joined("source", "lights")
    made = json.loads((tmp_path / "source" / "group-lights.json").read_text())["member"]["identity"]
    api.evict("lights", "source")
    (tmp_path / "key").write_text(made["key"])
    (tmp_path / "certificate").write_bytes(bytes.fromhex(made["credential"]))
    files = ["--key", tmp_path / "key", "--credential", tmp_path / "certificate"]
    members.enrolled("lamp", "lights", init=[*files, *transfer]).join("lights", "--same-key")
    assert list(api.members("lights")) == ["lamp"]


def test_the_edhoc_key_joins_without_a_challenge(server, members):
    server.api.create_group("lights", sign_alg="ES256")
    lamp = members.joined("lamp", "lights", "--same-key")
    own = json.loads((lamp.state / "identity.json").read_text())
    held = json.loads((lamp.state / "group-lights.json").read_text())["member"]["identity"]
    assert held["key"] == own["key"]
    assert list(server.api.members("lights")) == ["lamp"]


def test_a_pre_shared_secret_serves_one_process_after_another(api, members, lights, tmp_path):
    psk = PskIdentity().enrolment()
    api.enrol("lamp", **psk)
    api.grant(lights, "lamp")
    (tmp_path / "psk.json").write_text(json.dumps(psk["psk"]))
    lamp = Member(members, "lamp")
    lamp.run("init")
    lamp.join(lights, "--psk", tmp_path / "psk.json")
    listener = lamp.listen(lights, members.address())
    for _ in range(2):
        listener.shows("status", epoch=api.rekey(lights))


def test_an_access_token_serves_one_process_after_another(api, members, lights, tmp_path):
    def token_file(issuer):
        token = issuer.issue("lamp", {lights: SENDER_ROLES})
        (tmp_path / "token").write_bytes(cbor2.dumps({1: token.encoded, 8: {4: token.material}}))
        return tmp_path / "token"

    issuer, lamp = AuthorizationServer(), Member(members, "lamp")
    issuer.register(api)
    lamp.run("init")
    assert "4.01" in lamp.fails("join", "--token", token_file(AuthorizationServer()), members.uri(lights))
    lamp.join(lights, "--token", token_file(issuer))
    listener = lamp.listen(lights, members.address())
    for _ in range(2):
        listener.shows("status", epoch=api.rekey(lights))


def test_a_deleted_group_ends_a_listener(api, members, lights):
    members.joined("switch", lights)
    lamp = members.joined("lamp", lights)
    listener = lamp.listen(lights, members.address())
    listener.shows("status", epoch=api.rekey(lights))
    api.call("DELETE", f"/groups/{lights}", 204)
    listener.until(lambda: lamp.status()["ended"], "the membership ends")
