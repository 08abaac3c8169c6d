"""Writes pcap and pcapng files (draft-ietf-opsawg-pcap, -pcapng and -pcaplinktype)."""

import ipaddress
import struct
from collections.abc import Sequence

Address = tuple[str, int]
NULL, ETHERNET, RAW, LOOP, LINUX_SLL, IEEE802_15_4, LINUX_SLL2 = 0, 1, 101, 108, 113, 195, 276
UDP, TCP = 17, 6
# 2026-01-01T00:00:00Z. Each frame comes a quarter of a second into the next second.
START = 1_767_225_600


def packet(source: Address, target: Address, payload: bytes, protocol: int = UDP) -> bytes:
    """An IP packet with no checksums, as a capture on the sending host has it."""
    udp = struct.pack("!4H", source[1], target[1], 8 + len(payload), 0) + payload
    addresses = b"".join(ipaddress.ip_address(host).packed for host, _ in (source, target))
    if ":" in source[0]:
        return struct.pack("!IHBB", 6 << 28, len(udp), protocol, 1) + addresses + udp
    return struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(udp), 0, 0, 1, protocol, 0) + addresses + udp


def frame(link: int, ip: bytes, vlans: Sequence[int] = ()) -> bytes:
    is_v6 = ip[0] >> 4 == 6
    kind = struct.pack("!H", 0x86DD if is_v6 else 0x0800)
    tags = b"".join(struct.pack("!HH", 0x8100, vlan) for vlan in vlans)
    family = 30 if is_v6 else 2
    return {
        # With a frame check sequence after the packet.
        ETHERNET: bytes(12) + tags + kind + ip + bytes(4),
        LINUX_SLL: struct.pack("!HHH8x", 2, 1, 6) + kind + ip,
        LINUX_SLL2: kind + struct.pack("!HIHBB8x", 0, 1, 1, 2, 6) + ip,
        NULL: struct.pack("<I", family) + ip,
        LOOP: struct.pack("!I", family) + ip,
        RAW: ip,
    }[link]


def pcap(link: int, frames: Sequence[bytes], *, order: str = "<", snap: int = 65_535) -> bytes:
    records = (
        struct.pack(f"{order}4I", START + number, 250_000, len(data[:snap]), len(data)) + data[:snap]
        for number, data in enumerate(frames)
    )
    return struct.pack(f"{order}IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, snap, link) + b"".join(records)


def pcapng(frames: Sequence[tuple[int, bytes]]) -> bytes:
    """Frames with their link types. Each gets an interface of its own."""
    blocks = [_block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for number, (link, data) in enumerate(frames):
        high, low = divmod((START + number) * 10**6 + 250_000, 1 << 32)
        blocks.append(_block(1, struct.pack("<HHI", link, 0, 0)))
        blocks.append(_block(6, struct.pack("<5I", number, high, low, len(data), len(data)) + data))
    return b"".join(blocks)


def _block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    length = struct.pack("<I", 12 + len(body))
    return struct.pack("<I", kind) + length + body + length
