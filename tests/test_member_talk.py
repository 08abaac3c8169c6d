"""Observe, blocks and a forward proxy between `keyfold member` and stock aiocoap, in both directions."""

import asyncio
import contextlib

import pytest
from aiocoap import CHANGED, CONTENT, GET, PUT, Context, Message, resource
from aiocoap.credentials import CredentialsMap
from aiocoap.oscore_sitewrapper import OscoreSiteWrapper
from aiocoap.proxy.server import ForwardProxy

from harness.waiting import PATIENCE, eventually

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("ignore:URI-Host looks like IPv6")]

LONG = "".join(f"{line:09}\n" for line in range(600))


class Light(resource.ObservableResource):
    def __init__(self):
        super().__init__()
        self.state, self.observers = b"off", 0

    def update_observation_count(self, count):
        self.observers = count

    async def render_get(self, request):
        return Message(code=CONTENT, payload=self.state)

    async def render_put(self, request):
        self.state = request.payload
        self.updated_state()
        return Message(code=CHANGED)


class Room:
    """Our member `own`, and aiocoap as another member that serves a light at `stock_uri`."""

    async def start(self, stack, members, fleet):
        self._stack, self._members = stack, members
        self.own = members.joined("own", "lights")
        membership = await fleet.device("stock", "lights").join("lights")
        self.stock_id, self.group = membership.sender_id.hex(), membership.context()
        self.light, site = Light(), resource.Site()
        site.add_resource(["light"], self.light)
        site = OscoreSiteWrapper(site, CredentialsMap({":lights": self.group}))
        self.stock, self.stock_uri = await self.serve(site)

    async def serve(self, site):
        port = self._members.port()
        bind = ("::ffff:127.0.0.1", port)
        context = await Context.create_server_context(site, bind=bind, transports=["oscore", "udp6"])
        self._stack.push_async_callback(context.shutdown)
        return context, f"coap://127.0.0.1:{port}"

    async def proxy(self):
        outgoing, _ = await self.serve(None)
        return (await self.serve(ForwardProxy(outgoing)))[1]

    async def send(self, *flags, payload=""):
        return await asyncio.to_thread(self.own.send, "lights", f"{self.stock_uri}/light", payload, *flags)

    def listen(self, mode):
        uri = self._members.address()
        listener = self.own.listen("lights", uri, "--keep")
        own_id = bytes.fromhex(listener.shows("status", peers=1)["sender_id"])
        context = self.group if mode == "group" else self.group.pairwise_for(own_id)
        self.stock.client_credentials["coap://*"] = context
        return listener, uri

    async def ask(self, message):
        return await asyncio.wait_for(self.stock.request(message).response, PATIENCE)


@pytest.fixture
async def room(members, fleet, lights):
    async with contextlib.AsyncExitStack() as stack:
        room = Room()
        await room.start(stack, members, fleet)
        yield room


@pytest.mark.parametrize("mode", ["group", "pairwise"])
async def test_aiocoap_writes_and_reads_the_member_in_blocks(room, mode):
    listener, uri = room.listen(mode)
    response = await room.ask(Message(code=PUT, uri=f"{uri}/light", payload=LONG.encode()))
    assert (response.code, listener.payloads()) == (CHANGED, [LONG])
    assert (await room.ask(Message(code=GET, uri=f"{uri}/light"))).payload == LONG.encode()


@pytest.mark.parametrize("size", [[], ["--block-size", 128]])
async def test_the_member_writes_and_reads_aiocoap_in_blocks(room, size):
    assert (await room.send(*size, payload=LONG))[0]["code"] == "2.04"
    assert room.light.state == LONG.encode()
    assert (await room.send(*size, "--method", "GET", "--to", room.stock_id))[0]["payload"] == LONG


async def test_aiocoap_observes_the_member(room):
    _, uri = room.listen("pairwise")
    request = room.stock.request(Message(code=GET, uri=f"{uri}/light", observe=0))
    assert (await asyncio.wait_for(request.response, PATIENCE)).payload == b"own"
    notifications = aiter(request.observation)
    for state in (b"on", b"off", LONG.encode()):
        notified = asyncio.ensure_future(anext(notifications))
        await room.ask(Message(code=PUT, uri=f"{uri}/light", payload=state))
        assert (await asyncio.wait_for(notified, PATIENCE)).payload == state


async def test_the_member_observes_aiocoap(room):
    observing = asyncio.create_task(room.send("--method", "GET", "--observe", "--expect", 2))
    await eventually(lambda: room.light.observers, "the member observes")
    await room.light.render_put(Message(payload=b"on"))
    assert [reply["payload"] for reply in await observing] == ["off", "on"]


async def test_the_member_reaches_aiocoap_through_its_forward_proxy(room):
    proxy = await room.proxy()
    (reply,) = await room.send("--proxy", proxy, "--block-size", 512, payload=LONG)
    assert (reply["code"], reply["sender_id"], f"coap://{reply['from']}") == ("2.04", room.stock_id, proxy)
    assert room.light.state == LONG.encode()


async def test_aiocoap_reaches_the_member_through_a_forward_proxy(room):
    (listener, uri), proxy = room.listen("pairwise"), await room.proxy()
    # aiocoap loses Proxy-Scheme and Uri-Port when it protects a request, so they are added after.
    context = room.stock.client_credentials.pop("coap://*")
    outer, request_id = context.protect(Message(code=PUT, uri_path=["light"], payload=b"on"))
    outer.set_request_uri(proxy)
    outer.opt.proxy_scheme, outer.opt.uri_host = "coap", "127.0.0.1"
    outer.opt.uri_port = int(uri.rsplit(":", 1)[1])
    assert context.unprotect(await room.ask(outer), request_id)[0].payload == b"on"
    assert f"coap://{listener.shows('request', payload='on')['from']}" != room.stock_uri
