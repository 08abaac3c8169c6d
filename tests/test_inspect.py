"""`keyfold inspect` and `keyfold completions`, which need no server."""

import base64
import json
import subprocess

import cbor2
import pytest
from aiocoap import CON, POST, Message

from harness.accounts import shell
from harness.certificates import Certified
from harness.lists import credential

# RFC 8613, appendix C.6: the protected request with an ID Context.
OSCORE_REQUEST = "44022f8eef9bbf7a396c6f63616c686f73746b19140837cbf3210017a2d3ff72cd7273fd331ac45cffbe55c3"


def inspect(*arguments, **options):
    done = shell("inspect", "--json", *arguments, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def datagram(payload, **options):
    message = Message(code=POST, payload=payload, **options)
    message.mtype, message.mid, message.token = CON, 7, b"\x01"
    return message.encode().hex()


def handshake(*items):
    return inspect(datagram(b"".join(map(cbor2.dumps, items)), uri_path=(".well-known", "edhoc")))["edhoc"]


def test_a_credential_reads_the_same_in_every_notation(tmp_path):
    digits = credential()
    shown, raw = inspect(digits), bytes.fromhex(digits)
    assert (shown["type"], shown["hex"]) == ("ccs", digits)
    assert shown["public_key"] == cbor2.loads(raw)[8][1][-2].hex()
    (tmp_path / "raw").write_bytes(raw)
    (tmp_path / "text").write_text(digits.upper(), encoding="utf-16")
    assert inspect(base64.b64encode(raw).decode()) == inspect("-", stdin=digits + "\n") == shown
    assert inspect("--file", tmp_path / "raw") == inspect("--file", tmp_path / "text") == shown
    notation = f"""{{2: "lamp", 8: {{1: {{1: 1, -1: 4, -2: h'{"09" + "00" * 31}'}}}}}}"""
    assert (inspect(notation)["subject"], inspect(notation)["curve"]) == ("lamp", "X25519")


def test_a_certificates_subject_stays_text():
    certified = Certified.root().issue("lamp\x9b2J\u202e")
    assert inspect(certified.pem)["valid_until"] > inspect(certified.pem)["valid_from"]
    for flags in ([], ["--json"]):
        shown = shell("inspect", *flags, certified.pem).stdout
        assert "CN=lamp" in shown
        assert shown.isascii()


def test_the_oscore_option_is_taken_apart(tmp_path):
    shown = inspect(OSCORE_REQUEST)
    assert (shown["code"], shown["kind"], shown["token"]) == ("POST", "confirmable", "ef9bbf7a")
    assert shown["options"][0] == {"number": 3, "name": "Uri-Host", "value": "localhost"}
    expected = {"partial_iv": 20, "kid": "", "kid_context": "37cbf3210017a2d3", "group_mode": False}
    assert expected.items() <= shown["oscore"].items()
    (tmp_path / "raw").write_bytes(bytes.fromhex(OSCORE_REQUEST))
    assert inspect("--file", tmp_path / "raw") == shown
    assert inspect(datagram(b"x", oscore=bytes.fromhex("39050244c125")))["oscore"]["group_mode"]
    assert "fault" in inspect(datagram(b"x", oscore=b"\x07"))["oscore"]


def test_edhoc_messages_are_named():
    first = {
        "message": "message_1",
        "method": 3,
        "suites": [6, 2],
        "g_x": "00" * 32,
        "c_i": "37",
        "ead": "15",
    }
    assert handshake(True, 3, [6, 2], bytes(32), -24, 15) == first
    assert handshake(-8, bytes(18)) == {"message": "message_3", "c_r": "27", "length": 18}
    assert handshake(-8, 1, "no")["error"] == "no"
    assert "fault" in handshake(True, 3, 2)
    combined = datagram(cbor2.dumps(bytes(18)) + b"ciphertext", oscore=b"\x09\x00\x27", edhoc=True)
    assert inspect(combined)["edhoc"] == {"message": "message_3", "length": 18}


def test_a_payload_is_shown_as_far_as_it_is_well_formed():
    assert inspect(datagram(cbor2.dumps({1: [2]}), content_format=60))["payload_cbor"] == "{1: [2]}"
    assert "payload_cbor" not in inspect(datagram(b"\x9b" + b"\xff" * 8, content_format=60))
    assert "a\\u001b[2J" in shell("inspect", datagram(b"a\x1b[2J")).stdout


@pytest.mark.parametrize(
    ("text", "cause"), [("", "empty"), ("4402", "CoAP datagram"), ("a1", "credential"), ("what?", "not hex")]
)
def test_other_input_is_refused_with_the_cause(text, cause):
    done = shell("inspect", text)
    assert done.returncode == 1
    assert cause in done.stderr


def test_bash_completes_a_verb():
    ask = 'COMP_WORDS=(keyfold group key); COMP_CWORD=2; _keyfold keyfold key group; echo "${COMPREPLY[@]}"'
    script = shell("completions", "bash").stdout + ask
    assert subprocess.run(["bash"], input=script, capture_output=True, text=True).stdout == "key-holders\n"
