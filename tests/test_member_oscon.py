"""`keyfold member seal` and `open`, and pycose reading the objects as docs/oscon.md describes them."""

import cbor2
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from pycose.keys import OKPKey, SymmetricKey
from pycose.keys.keyparam import KpBaseIV
from pycose.messages import Enc0Message, Mac0Message, Sign1Message

from harness.wire import Key

CONTENT = b"brightness = 70\n" * 20


@pytest.fixture
def seal(tmp_path):
    def seal(member, *flags, content=CONTENT):
        (tmp_path / "plain").write_bytes(content)
        member.run("seal", "--group", "lights", *flags, tmp_path / "plain", tmp_path / "sealed")
        return tmp_path / "sealed"

    return seal


@pytest.mark.anyio
async def test_pycose_reads_all_four_forms(members, fleet, lights, seal):
    author = members.joined("author", lights)
    reader = await fleet.device("reader", lights).join(lights)
    ((sender_id, credential),) = reader.peers.items()
    public = cbor2.loads(credential)[8][1][-2]
    context = bytes([len(reader.gid)]) + reader.gid + sender_id

    def derive(alg, purpose, length):
        info = cbor2.dumps(["OSCON", context, alg, purpose, length])
        return HKDF(SHA256(), length, reader.material.get(Key.SALT), info).derive(reader.master_secret)

    def read(form, kind):
        tagged = cbor2.loads(seal(author, "--form", form).read_bytes())
        protected, unprotected, *rest = tagged.value
        assert (tagged.tag, cbor2.loads(protected)[4]) == (kind.cbor_tag, context)
        return kind.from_cose_obj([protected, dict(unprotected), *rest], True), tagged.value

    mac, _ = read("mac", Mac0Message)
    mac.key = SymmetricKey(derive(4, "Key", 32))
    assert mac.verify_tag()
    signed, _ = read("signature", Sign1Message)
    signed.key = OKPKey(crv="ED25519", x=public)
    assert signed.verify_signature()
    assert mac.payload == signed.payload == CONTENT

    for form, purpose in [("encryption", "Key"), ("signed-encryption", "SignedKey")]:
        encrypted, (protected, unprotected, ciphertext) = read(form, Enc0Message)
        encrypted.key = SymmetricKey(derive(10, purpose, 16), {KpBaseIV: derive(10, "IV", 13)})
        assert encrypted.decrypt() == CONTENT
    # pycose has no countersignatures of version 2.
    covered = cbor2.dumps(["CounterSignature0", protected, b"", ciphertext])
    Ed25519PublicKey.from_public_bytes(public).verify(unprotected[12], covered)


def test_a_large_file_opens_once_and_only_unaltered(members, lights, seal, tmp_path):
    lamp, author, out = members.joined("lamp", lights), members.joined("author", lights), tmp_path / "out"
    image = bytes(range(256)) * 1024
    sealed = seal(author, "--content-format", 42, content=image)
    whole = sealed.read_bytes()
    (tmp_path / "altered").write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    lamp.fails("open", "--group", lights, tmp_path / "altered", out)
    assert "cannot write" in lamp.fails("open", "--group", lights, sealed, tmp_path / "missing" / "out")
    assert list(tmp_path.glob("out*")) == []

    (opened,) = lamp.lines("open", "--group", lights, sealed, out)
    assert (opened["sender_id"], opened["content_format"]) == (author.status()["sender_id"], 42)
    assert out.read_bytes() == image
    assert "opened before" in lamp.fails("open", "--group", lights, sealed, out)


def test_unsigned_and_outdated_files_are_refused(api, members, lights, seal, tmp_path):
    lamp, author, out = members.joined("lamp", lights), members.joined("author", lights), tmp_path / "out"
    sealed = seal(author, "--form", "encryption")
    assert "not signed" in lamp.fails("open", "--group", lights, sealed, out)
    assert not lamp.lines("open", "--group", lights, "--allow-unsigned", sealed, out)[0]["signed"]
    sealed = seal(author)
    api.rekey(lights)
    assert "another epoch" in lamp.fails("open", "--group", lights, sealed, out)
    assert "not a sealed file" in lamp.fails("open", "--group", lights, tmp_path / "plain", out)
