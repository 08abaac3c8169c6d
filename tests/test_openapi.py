"""The OpenAPI description is current, and requests generated from it cause no server error."""

import json
import os
import re
import subprocess
import sys

from harness.accounts import add_token, add_user, shell
from harness.identity import EdhocIdentity
from harness.server import ROOT

COMMITTED = ROOT / "docs" / "openapi.json"
# Most requests name things that exist, or they would get no further than a 404. No token's name is
# supplied, and the caller's own is too long to come up by chance.
CONFIG = """
[dictionaries]
groups = { values = ["lights", "blinds"] }
devices = { values = ["lamp", "switch"] }
users = { values = ["root", "night"] }

[parameters]
"path.group" = { dictionary = "groups", probability = 0.8 }
"path.device" = { dictionary = "devices", probability = 0.8 }
"path.user" = { dictionary = "users", probability = 0.8 }
"""


def test_the_committed_description_is_the_one_that_is_served_and_printed(api):
    served = api.get("/openapi.json")
    assert json.loads(shell("openapi").stdout) == served
    assert json.loads(COMMITTED.read_text()) == served, "run scripts/update-openapi"


def test_generated_requests_cause_no_server_error(server, api, tmp_path):
    for group, device in (("lights", "lamp"), ("blinds", "switch")):
        api.create_group(group)
        api.enrol(device, **EdhocIdentity().enrolment())
        api.grant(group, device)
    add_user(server, "root")
    add_user(server, "night", "operator")
    token = add_token(server, "generated-requests-0c7f3a91", "administrator")

    description = api.get("/openapi.json")
    (tmp_path / "schemathesis.toml").write_text(CONFIG)

    def run(is_chosen):
        paths = {
            path: {method: route for method, route in methods.items() if is_chosen(method, route)}
            for path, methods in description["paths"].items()
        }
        (tmp_path / "openapi.json").write_text(json.dumps(description | {"paths": paths}))
        options = "--checks not_a_server_error --phases fuzzing --mode all --max-examples 8 --seed 1"
        command = [sys.executable, "-m", "schemathesis.cli", "run", "openapi.json", *options.split()]
        command += ["--url", f"http://{server.http}/api/v1", "--header", f"Authorization: Bearer {token}"]
        command += ["--generation-database", "none", "--suppress-health-check", "all", "--no-color"]
        env = os.environ | {"no_proxy": "*"}
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        assert re.search(rf"Tested: {sum(map(len, paths.values()))}\b", result.stdout), result.stdout

    # An event stream never ends, so it has a test of its own. Deletions go last.
    run(lambda method, route: method != "delete" and "text/event-stream" not in json.dumps(route))
    run(lambda method, route: method == "delete")
    assert api.http.get("/me", headers={"Authorization": f"Bearer {token}"}).is_success
