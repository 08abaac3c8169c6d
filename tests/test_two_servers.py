"""Two servers on one database, each with an address of its own."""

import shutil

import cbor2
import pytest
from aiocoap import CONTENT, FORBIDDEN, GET, UNAUTHORIZED

from harness.wire import Param

PATH = "/ace-group/lights"


@pytest.fixture
def second(server, new_server):
    second = new_server(database=server.database)
    second.data_dir.mkdir()
    shutil.copy(server.data_dir / "master.key", second.data_dir)
    second.start()
    second.api.close()
    second.api = type(server.api)(f"http://{second.http}", server.token)
    return second


@pytest.fixture
def lamp(fleet, lights):
    lamp = fleet.raw_device("lamp", lights)
    lamp.join(lights)
    return lamp


def test_a_request_served_by_one_server_is_never_served_by_the_other(new_fleet, second, lamp):
    at_first, at_second = lamp.client, new_fleet(second).client()
    lamp.client = at_second
    assert lamp.request(GET, PATH).code == CONTENT
    request = lamp.protect(GET, PATH)
    assert request.open(lamp.send(request)).code == CONTENT

    # The first server still has a replay window, and this request is not in it.
    lamp.client = at_first
    replayed = request.open(lamp.send(request))
    assert (replayed.code, replayed.payload) == (UNAUTHORIZED, b"")
    assert lamp.request(GET, PATH).code == CONTENT

    replies = [received.message for received in at_first.history + at_second.history]
    options = [reply.opt.oscore for reply in replies if reply.opt.oscore is not None]
    assert len(set(options)) == len(options), "invariant 2"


def test_an_eviction_on_one_server_holds_on_the_other_at_once(second, lamp):
    second.api.evict("lights", "lamp")
    assert lamp.request(GET, PATH).code == FORBIDDEN


def test_an_observer_gets_a_rekey_made_elsewhere_even_after_using_its_channel_there(new_fleet, second, lamp):
    observation, at_first = lamp.observe(PATH), lamp.client
    lamp.client = new_fleet(second).client()
    assert lamp.request(GET, f"{PATH}/num").code == CONTENT
    lamp.client = at_first
    epoch = second.api.rekey("lights")
    assert cbor2.loads(lamp.notification(observation).payload)[Param.NUM] == epoch
