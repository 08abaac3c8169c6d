"""TLS, timeouts, the connection cap and security headers."""

import contextlib
import datetime
import ipaddress
import socket
import ssl

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from harness.accounts import PASSWORD, add_token, add_user, caller
from harness.namespace import in_namespace, ip
from harness.waiting import PATIENCE, wait_until


def write_certificate(directory):
    """Replaces cert.pem and key.pem, and returns the certificate."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=keyfold"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    pem = serialization.Encoding.PEM
    certificate = builder.add_extension(names, False).sign(key, hashes.SHA256()).public_bytes(pem)
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (directory / "key.pem").write_bytes(secret)
    (directory / "cert.pem").write_bytes(certificate)
    return certificate.decode()


def tls_flags(directory):
    return ["--tls-cert", str(directory / "cert.pem"), "--tls-key", str(directory / "key.pem")]


def connect(server):
    return socket.create_connection(("127.0.0.1", server.port), PATIENCE)


def read_to_end(connection):
    with connection, connection.makefile("rb") as file:
        return file.read()


@pytest.fixture
def tls_server(new_server, tmp_path):
    write_certificate(tmp_path)
    server = new_server(flags=tls_flags(tmp_path))
    server.api.anonymous.base_url = f"https://{server.http}"
    server.api.http.base_url = f"https://{server.http}/api/v1"
    server.start()
    return server


def test_under_tls_the_cookie_is_secure_and_plain_http_gets_nothing(tls_server, tmp_path):
    add_user(tls_server, "root")
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    with httpx.Client(verify=trust, trust_env=False, timeout=PATIENCE) as client:
        body = {"name": "root", "password": PASSWORD}
        response = client.post(f"https://{tls_server.http}/api/v1/login", json=body)
        assert response.headers["set-cookie"].endswith("; Secure")
        assert "max-age" in response.headers["strict-transport-security"]
        with pytest.raises(httpx.TransportError):
            client.get(f"http://{tls_server.http}/healthz")


def test_a_renewed_certificate_is_taken_up_and_a_broken_one_is_not(tls_server, tmp_path):
    def served():
        return ssl.get_server_certificate(("127.0.0.1", tls_server.port))

    renewed = write_certificate(tmp_path)
    wait_until(lambda: served() == renewed, "the new certificate is served")
    (tmp_path / "key.pem").write_text("half a file")
    warning = "does not hold an unencrypted key"
    wait_until(lambda: warning in tls_server.log, "the broken key is noticed")
    before = tls_server.log.count(warning)
    tls_server.hang_up()
    wait_until(lambda: tls_server.log.count(warning) > before, "SIGHUP has the files read again")
    assert served() == renewed


def test_unusable_tls_files_are_named_at_the_start(new_server, tmp_path):
    server = new_server(flags=tls_flags(tmp_path))
    assert "cannot read" in server.refuses_to_start()
    first = write_certificate(tmp_path)
    write_certificate(tmp_path)
    (tmp_path / "cert.pem").write_text(first)
    assert "key.pem as the key of" in server.refuses_to_start()
    assert "together" in new_server(flags=tls_flags(tmp_path)[:2]).refuses_to_start()


@in_namespace
def test_plain_http_off_loopback_needs_a_choice(new_server, tmp_path):
    ip("link set lo up")
    server = new_server()
    server.flags[server.flags.index("--http") + 1] = f"0.0.0.0:{server.port}"
    assert "--allow-plain-http" in server.refuses_to_start()
    (tmp_path / "keyfold.toml").write_text("allow_plain_http = true")
    server.flags += ["--config", str(tmp_path / "keyfold.toml")]
    server.start()
    assert server.api.items("/groups") == []


def test_a_client_that_stalls_is_dropped(new_server):
    server = new_server(flags=["--http-timeout", "1"])
    server.start()
    silent, in_head, in_body = (connect(server) for _ in range(3))
    in_head.sendall(b"GET /healthz HTTP/1.1\r\n")
    in_body.sendall(
        b"POST /api/v1/login HTTP/1.1\r\nHost: keyfold\r\nContent-Type: application/json\r\n"
        b"Content-Length: 100\r\n\r\n{"
    )
    assert read_to_end(silent) == read_to_end(in_head) == b""
    assert read_to_end(in_body).startswith(b"HTTP/1.1 408")


def test_an_event_stream_outlasts_the_timeout_and_ends_with_its_token_or_the_server(new_server):
    server = new_server(flags=["--http-timeout", "1"])
    server.start()
    script = caller(server, add_token(server, "script", "auditor"))
    with server.api.http.stream("GET", "/events") as kept, script.stream("GET", "/events") as revoked:
        assert read_to_end(connect(server)) == b"", "the timeout has passed"
        server.api.call("DELETE", "/tokens/script", 204)
        assert b"event: ready" in revoked.read()
        server.api.create_group("lights")
        lines = kept.iter_lines()
        assert any("group.created" in line for line in lines)
        assert server.terminate() == 0
        # A stream that was cut off, and not ended, would raise here.
        list(lines)


def test_connections_past_the_cap_are_closed_until_one_ends(new_server):
    server = new_server(flags=["--http-connections", "3", "--http-timeout", "600"])
    server.start()

    def is_served():
        with contextlib.suppress(httpx.TransportError):
            return server.api.anonymous.get("/healthz").is_success

    held = []
    wait_until(lambda: held.append(connect(server)) or not is_served(), "the cap is reached")
    # A connection that has just closed may still count, so a few more may be needed.
    assert len(held) < 20
    for connection in held:
        connection.close()
    wait_until(is_served, "there is room again")


def test_every_response_has_the_security_headers(api):
    for path in ("/healthz", "/missing", "/api/v1/groups"):
        headers = api.anonymous.get(path).headers
        assert headers["x-content-type-options"] == "nosniff"
        assert headers["cache-control"] == "no-store"
        assert "frame-ancestors 'none'" in headers["content-security-policy"]
