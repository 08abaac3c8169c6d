"""A URL means to `serve` and to `backup` what it means to libpq, which is asked too."""

import contextlib
import socket
import subprocess
from urllib.parse import quote

import psycopg
import pytest

from harness.instances import Instance
from harness.machines import is_ready
from harness.ports import Port
from harness.shell import server_at, shell
from harness.waiting import wait_until

PASSWORD = "p@ss+w%rd ä"
ACCESS = b"""
local all all trust
hostssl all certified 127.0.0.1/32 cert
hostssl all encrypted 127.0.0.1/32 scram-sha-256
hostnossl all unencrypted 127.0.0.1/32 scram-sha-256
host all hashed 127.0.0.1/32 md5
host all clear 127.0.0.1/32 password
host all trusted,keyfold 127.0.0.1/32 trust
host all tenant 127.0.0.1/32 scram-sha-256
"""


def listen(postgres):
    port = Port()
    postgres.settings |= {"listen_addresses": "127.0.0.1", "port": str(port.number)}
    postgres.start()
    port.release()
    return port.number


class Site:
    """A Postgres on TCP, the certificates for it, and one Keyfold that is given URL after URL."""

    def __init__(self, postgres, new_server, folder, monkeypatch):
        self.postgres, self.folder, self.monkeypatch = postgres, folder, monkeypatch
        for name in ("root", "other"):
            self.self_signed(name, name)
        self.issue("server", "localhost", "subjectAltName=DNS:localhost")
        postgres.write("pg_hba.conf", ACCESS)
        postgres.write("root.crt", (folder / "root.crt").read_bytes())
        postgres.settings |= {"ssl": "on", "ssl_ca_file": "root.crt"}
        self.install("server")
        self.port = listen(postgres)
        sql = postgres.database.sql
        sql(f"CREATE ROLE tenant LOGIN PASSWORD '{PASSWORD}'")
        sql("CREATE DATABASE keys OWNER tenant")
        for role in ("certified", "encrypted", "unencrypted", "hashed", "clear", "trusted"):
            method = "md5" if role == "hashed" else "scram-sha-256"
            create = f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}' IN ROLE tenant"
            sql(f"SET password_encryption = '{method}'; {create}")
        self.server = server_at(new_server, self.url())
        self.set("HOME", folder)
        self.server.start()
        self.server.terminate()

    def openssl(self, command):
        subprocess.run(["openssl", *command.split()], cwd=self.folder, check=True, capture_output=True)

    def self_signed(self, name, host, key="ec -pkeyopt ec_paramgen_curve:P-256"):
        self.openssl(
            f"req -new -x509 -nodes -newkey {key} -out {name}.crt -keyout {name}.key -subj /CN={host}"
        )

    def issue(self, name, host, extension=None, days=9):
        key = "ec -pkeyopt ec_paramgen_curve:P-256"
        self.openssl(f"req -new -nodes -newkey {key} -out request -keyout {name}.key -subj /CN={host}")
        (self.folder / "extension").write_text(extension or "")
        extended = "-extfile extension" if extension else ""
        self.openssl(
            f"x509 -req -in request -days {days} -CA root.crt -CAkey root.key -out {name}.crt {extended}"
        )

    def install(self, name):
        for kind in ("crt", "key"):
            self.postgres.write(f"server.{kind}", (self.folder / f"{name}.{kind}").read_bytes())

    def switch_to(self, name):
        self.postgres.crash()
        self.install(name)
        self.postgres.start()

    def set(self, variable, value):
        self.monkeypatch.setenv(variable, str(value))
        self.server.env[variable] = str(value)

    def url(self, query="", host="localhost", user="tenant", password=PASSWORD):
        secret = f":{quote(password, safe='')}" if password else ""
        query = query.replace("./", f"{self.folder}/")
        return f"postgresql://{user}{secret}@{host}:{self.port}/keys?{query}"

    def works(self, *arguments, as_libpq=True, **options):
        url = self.server.env["KEYFOLD_DATABASE_URL"] = self.url(*arguments, **options)
        assert libpq_connects(url) == as_libpq
        self.server.start()
        self.server.kill()
        shell(self.server, "backup", self.folder / "backup")

    def refused(self, why, *arguments, as_libpq=True, **options):
        url = self.server.env["KEYFOLD_DATABASE_URL"] = self.url(*arguments, **options)
        assert libpq_connects(url) != as_libpq
        said = [
            self.server.refuses_to_start(),
            shell(self.server, "backup", self.folder / "backup", succeeds=False),
        ]
        for text in said:
            assert why in text
            assert not any(secret in text for secret in (PASSWORD, quote(PASSWORD, safe=""), "hunter2"))


def libpq_connects(url):
    try:
        psycopg.connect(url).close()
    except psycopg.Error:
        return False
    return True


@pytest.fixture
def site(new_server, tmp_path, monkeypatch):
    with contextlib.closing(Instance()) as postgres:
        yield Site(postgres, new_server, tmp_path, monkeypatch)


def test_a_root_is_checked_in_every_mode_that_has_one(site):
    site.works("sslmode=require")
    site.works("sslmode=require&sslrootcert=./root.crt", host="127.0.0.1")
    site.refused("UnknownIssuer", "sslmode=require&sslrootcert=./other.crt")
    site.refused("not valid for name", "sslmode=verify-full&sslrootcert=./root.crt", host="127.0.0.1")
    site.works(
        "sslmode=verify-full&sslrootcert=./root.crt&hostaddr=127.0.0.1&ssl_max_protocol_version=TLSv1.2"
    )
    site.refused("sslrootcert", "sslmode=verify-ca")
    site.refused("missing.crt", "sslmode=verify-ca&sslrootcert=./missing.crt")
    (site.folder / ".postgresql").mkdir()
    (site.folder / ".postgresql/root.crt").write_bytes((site.folder / "other.crt").read_bytes())
    site.refused("UnknownIssuer", "sslmode=require")


def test_the_systems_roots_count_only_when_they_are_asked_for(site):
    site.set("SSL_CERT_FILE", site.folder / "other.crt")
    site.refused("UnknownIssuer", "sslrootcert=system")
    site.set("SSL_CERT_FILE", site.folder / "root.crt")
    site.works("sslrootcert=system")
    site.refused("not valid for name", "sslrootcert=system", host="127.0.0.1")
    site.refused("verify-full", "sslrootcert=system&sslmode=require")
    site.refused("UnknownIssuer", "sslmode=verify-full&sslrootcert=./other.crt")
    site.works("sslmode=verify-full", as_libpq=False)


def test_the_certificates_that_the_manual_of_postgres_makes(site):
    site.self_signed("own", "localhost", key="rsa:2048 -sha384")
    site.self_signed("twin", "localhost")
    site.switch_to("own")
    site.works("sslmode=verify-full&sslrootcert=./own.crt&channel_binding=require")
    site.refused("not valid for name", "sslmode=verify-full&sslrootcert=./own.crt", host="127.0.0.1")
    site.refused("certificate", "sslmode=verify-ca&sslrootcert=./twin.crt")

    # Without extensions, OpenSSL before 3.2 makes a certificate of version 1.
    site.issue("bare", "localhost")
    site.switch_to("bare")
    site.works("sslmode=verify-full&sslrootcert=./root.crt")
    site.self_signed("namesake", "root")
    site.refused("certificate", "sslmode=verify-ca&sslrootcert=./namesake.crt")
    site.issue("old", "localhost", days=-1)
    site.switch_to("old")
    site.refused("xpired", "sslmode=verify-ca&sslrootcert=./root.crt")


def test_a_revoked_certificate_is_refused(site):
    (site.folder / "index").touch()
    (site.folder / "number").write_text("01\n")
    (site.folder / "ca.cnf").write_text(
        "[ca]\ndefault_ca=a\n[a]\ndatabase=index\ncrlnumber=number\ndefault_md=sha256\n"
    )
    authority = "ca -config ca.cnf -cert root.crt -keyfile root.key"
    site.openssl(f"{authority} -gencrl -crldays 9 -out none.crl")
    site.openssl(f"{authority} -revoke server.crt")
    site.openssl(f"{authority} -gencrl -crldays 9 -out server.crl")
    site.works("sslmode=verify-full&sslrootcert=./root.crt&sslcrl=./none.crl")
    site.refused("Revoked", "sslmode=verify-full&sslrootcert=./root.crt&sslcrl=./server.crl")


def test_channel_binding_and_required_methods(site):
    site.works("channel_binding=require")
    site.works("channel_binding=disable&require_auth=scram-sha-256")
    site.refused("channel_binding", "channel_binding=require&sslmode=disable")
    for user in ("hashed", "clear", "trusted"):
        site.works(user=user)
        site.refused("channel_binding", "channel_binding=require", user=user)
        site.refused("require_auth", "require_auth=scram-sha-256", user=user)
    site.refused("password authentication failed", password="hunter2")
    site.refused("none was given", password=None)


def test_tls_is_tried_and_given_up_as_the_mode_says(site):
    site.works("sslmode=allow", user="encrypted")
    site.works("sslmode=prefer", user="unencrypted")
    site.refused("pg_hba.conf", "sslmode=require", user="unencrypted")
    site.set("PGSSLMODE", "disable")
    site.refused("pg_hba.conf", user="encrypted")
    site.set("PGSSLMODE", "verify_full")
    site.refused("sslmode")


def test_a_client_certificate_and_its_password_stay_out_of_the_log(site):
    site.issue("client", "certified")
    site.openssl("pkey -in client.key -aes128 -passout pass:hunter2 -out locked.key")
    identity = "sslcert=./client.crt&sslpassword=hunter2"
    site.works(f"{identity}&sslkey=./client.key", user="certified", password=None)
    site.refused(
        "sslpassword", f"{identity}&sslkey=./locked.key", user="certified", password=None, as_libpq=False
    )
    site.refused("sslmod", "sslmod=hunter2")
    site.refused("gssencmode", "gssencmode=require")
    assert "hunter2" not in site.server.log


def test_the_password_file_and_the_service_file(site):
    passwords = site.folder / ".pgpass"
    passwords.write_text(f"localhost:{site.port}:other:*:hunter2\nlocalhost:*:keys:tenant:{PASSWORD}\n")
    passwords.chmod(0o600)
    site.works(password=None)
    (site.folder / ".pg_service.conf").write_text("[strict]\nchannel_binding=require\n")
    site.refused("channel_binding", "service=strict", user="trusted")
    site.refused("absent", "service=absent")


def test_several_hosts_are_followed_through_a_failover(new_server, new_fleet, tmp_path):
    with contextlib.ExitStack() as stack:
        primary = stack.enter_context(contextlib.closing(Instance()))
        primary.start()
        standby = stack.enter_context(contextlib.closing(Instance(primary)))
        closed = Port()
        stack.callback(closed.release)
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        ports = [silent.getsockname()[1], closed.number, listen(standby)]
        hosts = ",".join([*(f"127.0.0.1:{port}" for port in ports), quote(str(primary.directory), safe="")])
        url = f"postgresql://keyfold@{hosts}/postgres?connect_timeout=2&target_session_attrs="

        on_standby = f"postgresql://keyfold@{hosts.split(',', 1)[1]}/postgres"
        assert "target_session_attrs=read-write" in server_at(new_server, on_standby).refuses_to_start()
        server = server_at(new_server, url + "read-write")
        server.start()
        server.api.create_group("lights")
        new_fleet(server).raw_device("lamp", "lights").join("lights")
        shell(server, "backup", tmp_path / "backup")
        standby.catch_up_with(primary)
        server.env["KEYFOLD_DATABASE_URL"] = on_standby + "?target_session_attrs=standby"
        assert "no record of this backup" in shell(server, "backup", tmp_path / "backup")

        primary.crash()
        standby.promote()
        wait_until(
            lambda: "the database is back" in server.log and is_ready(server.api), "the server is back"
        )
        server.api.evict("lights", "lamp")
        assert standby.database.sql("SELECT count(*) FROM members WHERE left_at IS NULL") == [(0,)]
        server.terminate()


def test_variables_for_psql_do_not_reach_the_private_database(new_server, tmp_path):
    elsewhere = {
        "PGHOST": str(tmp_path),
        "PGPORT": "1",
        "PGUSER": "x",
        "PGDATABASE": "x",
        "PGSSLMODE": "require",
    }
    server = new_server(database=None, env=elsewhere | {"PGHOSTADDR": "127.0.0.1", "PGSERVICE": "absent"})
    server.start()
    shell(server, "backup", tmp_path / "backup")
