"""Lists as spreadsheets save them, and credentials as tools print them."""

import base64
import datetime
import http.client
import io
import subprocess
import sys
import zipfile
from pathlib import Path

import cbor2
import cbor_diag
from aiocoap import edhoc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from harness.device import Device
from harness.identity import EdhocIdentity
from harness.lists import HEADER, as_csv, as_xlsx, credential, faults, upload


def meaning(api, file):
    rows = upload(api, file, dry_run="true")["rows"]
    grants = [[(grant["group"], grant["roles"]) for grant in row["grants"]] for row in rows]
    return [(row["name"], row["fingerprint"], row["location"]) for row in rows], grants


def test_every_way_of_saving_a_list_means_the_same(api):
    lamp, switch = credential(), credential()
    rows = [
        ["lamp", lamp, "hall", "requester,responder", "Küche, 1; €"],
        ["lamp", lamp, "all", "monitor", "Küche, 1; €"],
        ["101", switch, "all", "requester", "7"],
    ]
    plain = as_csv(rows)
    expected = meaning(api, plain)
    assert [device[2] for device in expected[0]] == ["Küche, 1; €", "7"]
    tabs = as_csv(rows, delimiter="\t")
    files = {
        **{name: plain.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
        "unicode text": tabs.encode("utf-16"),
        "semicolons": as_csv(rows, delimiter=";"),
        "sep": "sep=^\r\n" + as_csv(rows, delimiter="^"),
        "carriage returns": plain.replace("\r\n", "\r"),
        "title": "Floor 1; rev. 2,,,\n\n,,,,\n" + plain + ",,,,\n\n",
        "decomposed": plain.replace("ü", "u\u0308", 1),
        "wrapped": plain.replace("Küche, ", "Küche,\n"),
        "twice": plain + "\ufeff" + plain,
        "case": as_csv([[*row[:3], row[3].upper(), row[4]] for row in rows], [h.title() for h in HEADER]),
        "spaces": "\n".join(" , ".join(f'"\xa0{cell} "' for cell in row) for row in [HEADER, *rows]),
        "columns": as_csv([["x", *row[::-1]] for row in rows], ["serial", *HEADER[::-1]]),
        **{s: plain.replace(",resp", f"{s}resp") for s in (" ", ";", "|", "/", " + ", "\n")},
        "xlsx": as_xlsx(
            [["Cover"]], [["Floor 1"], [], HEADER, *rows[:2], [101, switch, "all", "requester", 7]]
        ),
        "merged": as_xlsx([HEADER, *rows], merge=["A2:A3", "B2:B3", "C3:C4"]),
    }
    for name, file in files.items():
        assert meaning(api, file) == expected, name
    assert "Windows-1252" in upload(api, files["cp1252"], dry_run="true")["notes"][0]
    assert "serial" in upload(api, files["columns"], dry_run="true")["notes"][0]


def test_lines_are_counted_as_an_editor_or_a_spreadsheet_shows_them(api):
    file = f'sep=;\r\n\r\nname;credential;note\r\na;{credential()};"two\r\nlines"\r\n\r\nb;zz;\r\n'
    assert list(faults(api, file)) == [(7, "credential")]
    assert list(faults(api, 'name,credential\n\na,"a2\nb,a2\n')) == [(3, None)]
    assert list(faults(api, "name,Name,credential\n")) == [(1, "name")]
    dated = as_xlsx([[], HEADER, ["a", credential(), "", "", datetime.date(2026, 2, 1)], ["b", "#REF!"]])
    assert list(faults(api, dated)) == [(3, "location"), (4, "credential")]


def test_what_is_no_list_is_refused_with_the_cause(api):
    for file, cause in [
        (b"", "no header"),
        (bytes(range(256)), "no header"),
        (b"lamp,a2\n", "no header"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xls"),
        (as_xlsx([HEADER])[:200], "not a readable xlsx"),
    ]:
        assert cause in faults(api, file)[None, None]


def test_a_list_past_a_limit_is_refused(server, api):
    assert "200000 rows" in upload(api, "name,group\n" + "a\n" * 200_001, 413)["detail"]
    groups = as_csv([["a", "", f"g{n}", "monitor"] for n in range(10_001)])
    assert "10000 new groups" in upload(api, groups, 413)["detail"]

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(129 << 20))
    assert "128 MiB unpacked" in upload(api, packed.getvalue(), 413)["detail"]

    # The answer comes before any of the body is sent.
    connection = http.client.HTTPConnection(server.http)
    headers = {"Authorization": f"Bearer {server.token}", "Content-Length": str(65 << 20)}
    connection.request("POST", "/api/v1/devices/import", headers=headers)
    assert connection.getresponse().status == 413
    connection.close()


async def test_a_device_imported_from_what_aiocoap_keygen_prints_joins(server, api, tmp_path):
    keygen = [Path(sys.executable).with_name("aiocoap-keygen"), "generate", tmp_path / "key"]
    printed = subprocess.check_output([*keygen, "--kid", "2b", "--subject", 'Lämp "1"'], text=True)
    upload(api, as_csv([["lamp", printed, "lights", "requester responder", ""]]))
    assert api.get("/devices/lamp")["subject"] == 'Lämp "1"'

    # Only the kid is sent, so the handshake succeeds only if the server has aiocoap's very bytes.
    identity = EdhocIdentity(kid=b"\x2b")
    identity.key = edhoc.CoseKeyForEdhoc.from_file(tmp_path / "key")
    identity.claims = cbor2.loads(cbor_diag.diag2cbor(printed))[14]
    lamp = Device("lamp", identity, (server.coap_host, server.port), api.edhoc_credential())
    try:
        assert (await lamp.join("lights")).num == 1
    finally:
        await lamp.close()


def certificate(name):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    start, end = datetime.datetime(2020, 1, 1), datetime.datetime(2060, 1, 1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, start, end)
    return builder.sign(key, hashes.SHA256())


def test_a_credential_is_read_in_every_notation(api):
    ccs = EdhocIdentity().credential
    chain = [certificate("lamp"), certificate("maker")]
    der = [link.public_bytes(serialization.Encoding.DER) for link in chain]
    pem = [link.public_bytes(serialization.Encoding.PEM).decode() for link in chain]
    for text, expected in [
        ("0x" + ccs.hex().upper(), ccs),
        (ccs.hex(":"), ccs),
        (base64.encodebytes(ccs).decode(), ccs),
        (base64.urlsafe_b64encode(ccs).decode().rstrip("="), ccs),
        (cbor_diag.cbor2diag(ccs, pretty=True), ccs),
        (base64.b64encode(der[0]).decode(), der[0]),
        (pem[0].replace("\n", " "), der[0]),
        ("subject=lamp\n" + "".join(pem), cbor2.dumps(der)),
    ]:
        device = api.enrol("lamp", credential=text)
        assert (device["credential"], device["kind"]) == (
            expected.hex(),
            "ccs" if expected is ccs else "x509",
        )
        assert upload(api, as_csv([["lamp", text]]))["devices"]["unchanged"] == 1
        api.delete_device("lamp")


def test_a_bad_credential_is_refused_with_the_cause(api):
    formats = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    private = ec.generate_private_key(ec.SECP256R1()).private_bytes(*formats).decode()
    for text, cause in [
        (private, "private key"),
        ("a2x0", "not valid hex"),
        ("what?", "not hex, base64"),
        ("{14:{2:", "cut short"),
        ("[" * 12, "cut short"),
        ("{" * 12, "cut short"),
        ("[" * 10_000, "brackets"),
        ("a" * 20_000, "longer"),
    ]:
        assert cause in api.call("POST", "/devices", 422, json={"name": "a", "credential": text})["detail"]
