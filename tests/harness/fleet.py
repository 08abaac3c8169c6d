"""Makes the devices and sockets of one test, and closes them after it."""

from collections.abc import Sequence

from .device import Device
from .identity import EdhocIdentity, Identity
from .raw import RawClient
from .raw_device import RawDevice
from .server import Server
from .wire import SENDER_ROLES


class Fleet:
    """Each device is enrolled, and granted `roles` in `group` if one is named."""

    def __init__(self, server: Server, host: str | None = None, source: str | None = None) -> None:
        self._api = server.api
        self._address = (host or server.coap_host, server.port)
        self._source = source
        self._devices: list[Device] = []
        self._clients: list[RawClient] = []
        self._enrolled = 0

    def device(
        self,
        name: str,
        group: str | None = None,
        roles: Sequence[str] = SENDER_ROLES,
        *,
        identity: Identity | None = None,
        combined: bool = True,
        as_shipped: bool = False,
    ) -> Device:
        identity = self._enrol(name, group, roles, identity)
        credential = self._api.edhoc_credential()
        device = Device(name, identity, self._address, credential, combined=combined, as_shipped=as_shipped)
        self._devices.append(device)
        return device

    def raw_device(
        self,
        name: str,
        group: str | None = None,
        roles: Sequence[str] = SENDER_ROLES,
        *,
        identity: Identity | None = None,
    ) -> RawDevice:
        identity = self._enrol(name, group, roles, identity)
        return RawDevice(name, identity, self.client(), self._api.edhoc_credential())

    def stranger(self, identity: Identity) -> RawDevice:
        """A device that nobody enrolled."""
        return RawDevice("stranger", identity, self.client(), self._api.edhoc_credential())

    def client(self) -> RawClient:
        """A socket on a new port."""
        self._clients.append(RawClient(self._address, self._source))
        return self._clients[-1]

    async def close(self) -> None:
        for device in self._devices:
            await device.close()
        for client in self._clients:
            client.close()

    def _enrol(
        self, name: str, group: str | None, roles: Sequence[str], identity: Identity | None
    ) -> Identity:
        self._enrolled += 1
        identity = identity or EdhocIdentity(kid=self._enrolled.to_bytes(2), subject=name)
        self._api.enrol(name, **identity.enrolment())
        if group is not None:
            self._api.grant(group, name, roles)
        return identity
