"""Times aiocoap on the messages of `keyfold bench engine`. Run it with the Python of `make test`."""

import functools
import statistics
import timeit
from collections.abc import Callable
from typing import Any

import aiocoap
from aiocoap import oscore
from aiocoap.message import Direction

SWITCH, LAMP = b"\x01", b"\x02"
SAMPLES, REPEATS = 21, 50


def contexts() -> list[Any]:
    signer = oscore.algorithms_countersign["EdDSA on Ed25519"]
    aead = oscore.algorithms["AES-CCM-16-64-128"]
    # aiocoap would otherwise agree on the pairwise secret anew for every message.
    agreement = oscore.EcdhSsHkdf256()
    agreement.staticstatic = functools.cache(agreement.staticstatic)
    identities = {sender: signer.generate_with_ccs() for sender in (SWITCH, LAMP)}
    _, manager = signer.generate_with_ccs()
    return [
        oscore.SimpleGroupContext(
            alg_aead=aead,
            hashfun=oscore.hashfunctions["sha256"],
            alg_signature=signer,
            alg_group_enc=aead,
            alg_pairwise_key_agreement=agreement,
            group_id=b"\x01\x02\x00\x00",
            master_secret=bytes(range(16)),
            master_salt=b"",
            sender_id=own,
            private_key=identities[own][0],
            sender_auth_cred=identities[own][1],
            peers={peer: identities[peer][1]},
            group_manager_cred=manager,
        )
        for own, peer in [(SWITCH, LAMP), (LAMP, SWITCH)]
    ]


def microseconds(sending: Callable[[], Any], receiving: Any) -> float:
    request = aiocoap.Message(code=aiocoap.PUT, uri_path=["lamp"], payload=b"on")

    def protect_and_verify() -> None:
        outer, _ = sending().protect(request)
        outer.direction = Direction.INCOMING
        inner, _ = receiving.get_oscore_context_for(oscore.verify_start(outer)).unprotect(outer)
        assert inner.payload == request.payload

    return (
        statistics.median(timeit.repeat(protect_and_verify, number=REPEATS, repeat=SAMPLES)) / REPEATS * 1e6
    )


def main() -> None:
    switch, lamp = contexts()
    pairwise = switch.pairwise_for(LAMP)
    print(f"group message, protect and verify: {microseconds(lambda: switch, lamp):.0f} µs")
    print(f"pairwise message, protect and verify: {microseconds(lambda: pairwise, lamp):.0f} µs")


if __name__ == "__main__":
    main()
