"""The checks of `make lint` that hold the code to its releases fail on each kind of break."""

import json
import shutil
import subprocess

import pytest

from harness.server import BINARY, ROOT
from released import Release, commands, facts, interface, routes
from released.signatures import signatures


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def sources(tmp_path):
    (tmp_path / "Cargo.toml").write_text('workspace.members = ["server"]')
    shutil.copytree(ROOT / "migrations", tmp_path / "migrations")
    (tmp_path / "server/src").mkdir(parents=True)
    (tmp_path / "server/Cargo.toml").write_text('package.name = "keyfold"\nfeatures.fast = []')
    (tmp_path / "server/src/lib.rs").write_text("""
        metrics.counter_by("rekeys_total", "cause", "Epochs.");
        #[arg(long, env = "KEYFOLD_HIDDEN", hide = true)]
        router.route("/readyz", get(ready))""")
    return tmp_path


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        (
            "migrations/0003_groups.sql",
            "-- Groups",
            "--  Groups",
            "migration 0003_groups.sql has lost: sha256",
        ),
        ("server/src/lib.rs", "rekeys_total", "epochs_total", "metric keyfold_rekeys_total is gone"),
        ("server/src/lib.rs", "cause", "reason", "metric keyfold_rekeys_total has lost: label cause"),
        ("server/src/lib.rs", "HIDDEN", "OTHER", "variable KEYFOLD_HIDDEN is gone"),
        ("server/src/lib.rs", "readyz", "ready", "path /readyz is gone"),
        ("server/Cargo.toml", "fast", "quick", "feature keyfold/fast is gone"),
    ],
)
def test_a_break_in_the_sources_is_named(sources, file, old, new, said):
    before = interface.of_sources(sources)
    edit(sources / file, old, new)
    [found] = interface.breaks(before, interface.of_sources(sources))
    assert found.startswith(said)


def test_migrations_are_only_added_at_the_end(sources):
    before = interface.of_sources(sources)
    (sources / "migrations/9999_later.sql").touch()
    assert list(interface.breaks(before, interface.of_sources(sources))) == []
    (sources / "migrations/0002_accounts.sql").rename(sources / "migrations/0002_users.sql")
    assert list(interface.breaks(before, interface.of_sources(sources))) == [
        "migration 0002_accounts.sql is gone",
        "migration 0002_users.sql is new, and is not numbered after the released ones",
    ]


def api_breaks(change):
    description = json.loads((ROOT / "docs/openapi.json").read_text())
    before = facts.read(facts.write(routes.of_api(description)))
    change(description["paths"], description["components"]["schemas"])
    return list(facts.breaks(before, routes.of_api(description)))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda paths, _: paths["/groups"].pop("post"), "POST /groups is gone"),
        (lambda paths, _: paths["/events"]["get"]["parameters"].clear(), "query after is gone"),
        (lambda _, types: types["CreateGroup"]["properties"].pop("hkdf"), "hkdf is gone"),
        (lambda _, types: types["CreateGroup"]["required"].append("title"), "title is now required"),
        (lambda _, types: types["Rewind"]["properties"].pop("state_as_of"), "state_as_of is gone"),
        (lambda _, types: types["Rewind"]["required"].remove("noticed_at"), "noticed_at has lost: always"),
        (lambda _, types: types["Rewind"]["properties"]["noticed_at"].update(type="integer"), "lost: string"),
        (
            lambda _, types: types["Rewind"]["properties"]["noticed_at"].update(type=["string", "null"]),
            "has lost: never null",
        ),
        (lambda _, types: types["Mode"]["enum"].remove("pairwise"), "mode has lost: =pairwise"),
    ],
)
def test_a_break_in_the_api_is_named(change, said):
    assert any(found.endswith(said) for found in api_breaks(change))


def test_an_addition_to_the_api_is_no_break():
    def add(paths, types):
        paths["/other-groups"] = paths["/groups"]
        types["Mode"]["enum"].append("other")
        types["CreateGroup"]["required"].remove("name")
        types["CreateGroup"]["properties"]["extra"] = {"required": ["a"], "properties": {"a": {}}}

    assert api_breaks(add) == []


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("s/--backup-keep/--keep/", "keyfold > serve > --backup-keep is gone"),
        ("s/KEYFOLD_COAP/KEYFOLD_UDP/", "keyfold > serve > --coap has lost: variable KEYFOLD_COAP"),
        ("s/default: 14/default: 7/", "keyfold > serve > --backup-keep has lost: default 14"),
        ("s/text, json/text/", "keyfold > serve > --log-format has lost: =json"),
        ("s/serve .OPTIONS./& --tls-key <FILE>/", "keyfold > serve > --tls-key is now required"),
        ("s/ database_url,//", "key database_url is gone"),
        ("/^  renew /d", "keyfold > member > renew is gone"),
    ],
)
def test_a_break_in_the_command_line_is_named(tmp_path, script, said):
    def describe(binary):
        serve, member = (commands.of_commands(binary, (word,)) for word in ("serve", "member"))
        return serve | member | commands.of_config_file(binary)

    changed = tmp_path / "keyfold"
    changed.write_text(f"""#!/bin/bash
        {{ '{BINARY}' "$@" 2>&1 >&3 | sed '{script}' >&2; }} 3>&1 | sed '{script}'""")
    changed.chmod(0o755)
    assert said in list(facts.breaks(describe(BINARY), describe(changed)))


LIBRARY = """
    mod inner { pub struct Id { pub value: u16, hidden: u8 } }
    pub use inner::Id;
    pub enum Error { Long(usize) }
    impl Id { pub fn parse(text: &str) -> Result<Self, Error> { todo!() } }
    impl From<u16> for Id { fn from(_: u16) -> Self { todo!() } }
"""


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        ("value: u16", "value: u32", {"lib::Id::value: u16"}),
        ("usize", "u64", {"lib::Error::Long::0: usize"}),
        ("&str", "&[u8]", {"fn lib::Id::parse(&str) -> Result<Id, Error>"}),
        ("From<u16> for Id { fn from(_: u16)", "From<u8> for Id { fn from(_: u8)", {"impl From<u16> for Id"}),
        ("hidden: u8", "hidden: u64", set()),
        ("inner", "moved", set()),
        ("text: &str) -> Result<Self", "digits: &str) -> Result<Id", set()),
    ],
)
def test_a_changed_type_in_a_library_is_named(tmp_path, old, new, lost):
    def of(code):
        (tmp_path / "lib.rs").write_text(code)
        command = [ROOT / "scripts/rustdoc-json", "--edition=2024", "lib.rs", "-o", "."]
        subprocess.run(command, cwd=tmp_path, check=True)
        return signatures(json.loads((tmp_path / "lib.json").read_text()))

    assert of(LIBRARY) - of(LIBRARY.replace(old, new)) == lost


def test_a_release_that_git_lacks_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(Release, "commit", "0" * 40)
    with pytest.raises(SystemExit, match="needs a clone with its history"):
        Release("missing").unpack_sources(tmp_path)
