import os
import shutil
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from protos.security.credentials import Untrusted, load_fleet, load_server, pem, verify_signature
from protos.security.pki import approve_request, init_authority, request_certificate
from roadnet.errors import InputError
from tests.helpers.pki import make_pki


@pytest.fixture
def planner(tmp_path):
    return make_pki(tmp_path, ["acme", "bolt"], hosts=["planner.example", "127.0.0.1", "[::1]"])


def handshake(server_files, client_files, authority, host):
    """Mutual TLS in memory, judged by Python's own OpenSSL. Returns the client's name."""
    contexts = [ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)]
    for context, stem in zip(contexts, (server_files, client_files), strict=True):
        context.load_cert_chain(stem.with_suffix(".crt"), stem.with_suffix(".key"))
        context.load_verify_locations(authority)
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_STRICT
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    server, client = contexts[0].wrap_bio(up, down, True), contexts[1].wrap_bio(down, up, False, host)
    for side in (client, server) * 3:
        try:
            side.do_handshake()
        except ssl.SSLWantReadError:
            continue
    return server.getpeercert()["subject"][0][0][1]


@pytest.mark.parametrize("host", ["planner.example", "127.0.0.1", "::1"])
def test_openssl_accepts_both_sides(planner, tmp_path, host):
    assert handshake(planner / "server", tmp_path / "acme/fleet", planner / "ca.crt", host) == "acme"


def test_a_fleet_cannot_serve_even_under_the_name_of_the_host(planner, tmp_path):
    make_pki(tmp_path, ["planner.example"])
    with pytest.raises(ssl.SSLCertVerificationError, match="purpose"):
        handshake(tmp_path / "planner.example/fleet", tmp_path / "acme/fleet", planner / "ca.crt", "planner.example")


def test_commands_make_private_keys_and_hand_back_only_certificates(cli, tmp_path):
    previous = os.umask(0)
    try:
        assert cli("pki", "init", tmp_path / "p", "--host", "a.example", "--host", "10.0.0.1").code == 0
        asked = cli("pki", "request", "acme", "--out", tmp_path / "f")
    finally:
        os.umask(previous)
    approved = cli("pki", "approve", tmp_path / "f/request.csr", "--pki", tmp_path / "p", "--out", tmp_path / "back")
    assert (asked.code, approved.code) == (0, 0)
    assert asked.out.split()[-1] in approved.out
    assert [path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")] == [0o600] * 3
    assert sorted(path.name for path in (tmp_path / "back").iterdir()) == ["ca.crt", "fleet.crt"]
    shutil.copytree(tmp_path / "back", tmp_path / "f", dirs_exist_ok=True)
    assert load_fleet(tmp_path / "f").name == "acme"
    assert "PRIVATE" not in repr(load_fleet(tmp_path / "f"))


def test_keys_and_other_fleets_certificates_are_never_replaced(cli, planner, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for command in (
        ("init", planner, "--host", "localhost"),
        ("request", "acme", "--out", tmp_path / "acme"),
        ("approve", tmp_path / "acme/request.csr", "--pki", planner, "--out", tmp_path / "bolt"),
    ):
        run = cli("pki", *command)
        assert run.code == 2 and "another" in run.err
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_renewal_keeps_the_authority_and_the_keys(cli, tmp_path):
    init_authority(tmp_path / "planner", ["localhost"], days=-1)
    planner = make_pki(tmp_path, ["acme"], days=-1)
    for load, folder in ((load_server, planner), (load_fleet, tmp_path / "acme")):
        with pytest.raises(InputError, match="expired on"):
            load(folder)
    assert cli("pki", "init", planner, "--host", "new.example", "--renew").code == 0
    assert cli("pki", "approve", tmp_path / "acme/request.csr", "--pki", planner, "--out", tmp_path / "acme").code == 0
    assert handshake(planner / "server", tmp_path / "acme/fleet", planner / "ca.crt", "new.example") == "acme"


@pytest.mark.parametrize("host", ["", "a:50051", "https://a", "a b", "*.example", "300.1.1.1", "a..b"])
def test_bad_host(tmp_path, host):
    with pytest.raises(InputError, match="no host name or IP address"):
        init_authority(tmp_path / "p", [host])
    assert not (tmp_path / "p").exists()


@pytest.mark.parametrize("name", ["", "..", "a/b", "*", "a\n", "x" * 65, "a\0b"])
def test_bad_fleet_name(tmp_path, name):
    with pytest.raises(InputError, match="fleet name"):
        request_certificate(name, tmp_path / "f")
    assert not (tmp_path / "f").exists()


def request_for(*names):
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name) for name in names])
    return x509.CertificateSigningRequestBuilder().subject_name(subject)


def test_only_name_and_key_are_taken_from_a_request(planner, tmp_path):
    request = (
        request_for("acme")
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("planner.example")]), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())
    )
    (tmp_path / "r.csr").write_bytes(pem(request))
    issued = {type(e.value): e.value for e in approve_request(tmp_path / "r.csr", planner, tmp_path / "o").extensions}
    assert not issued[x509.BasicConstraints].ca
    assert list(issued[x509.ExtendedKeyUsage]) == [ExtendedKeyUsageOID.CLIENT_AUTH]
    assert x509.SubjectAlternativeName not in issued


def test_bad_requests(planner, tmp_path):
    key = ec.generate_private_key(ec.SECP256R1())
    altered = request_for("acme").sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)
    for content, cause in (
        (b"hello", "not a certificate request"),
        (pem(x509.load_der_x509_csr(altered.replace(b"acme", b"bolt"))), "signature does not hold"),
        (pem(request_for("acme", "bolt").sign(key, hashes.SHA256())), "fleet name"),
        (pem(request_for("../up").sign(key, hashes.SHA256())), "fleet name"),
        (pem(request_for("acme").sign(ed25519.Ed25519PrivateKey.generate(), None)), "P-256"),
    ):
        (tmp_path / "r.csr").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            approve_request(tmp_path / "r.csr", planner, tmp_path / "o")
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    ("file", "source", "cause"),
    [
        ("fleet.key", None, r"fleet\.key: no such file.*pki request"),
        ("fleet.crt", None, r"fleet\.crt: no such file.*hands back"),
        ("fleet.key", "acme/ca.crt", r"fleet\.key: not an unencrypted"),
        ("fleet.crt", "acme/request.csr", r"fleet\.crt: not a certificate"),
        ("fleet.crt", "bolt/fleet.crt", "does not match the key"),
        ("ca.crt", "other/ca.crt", "another authority"),
    ],
)
def test_loader_names_the_file_and_cause(planner, tmp_path, file, source, cause):
    init_authority(tmp_path / "other", ["localhost"])
    (tmp_path / "acme" / file).unlink()
    if source:
        shutil.copy(tmp_path / source, tmp_path / "acme" / file)
    with pytest.raises(InputError, match=cause):
        load_fleet(tmp_path / "acme")


def test_files_saved_on_windows_load_the_same(planner, tmp_path):
    clean = load_fleet(tmp_path / "acme")
    for path in (tmp_path / "acme").iterdir():
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert load_fleet(tmp_path / "acme") == clean


def test_the_coordinator_needs_no_authority_key_and_cannot_sign_as_a_fleet(planner):
    (planner / "ca.key").unlink()
    server = load_server(planner)
    with pytest.raises(Untrusted, match="is not a fleet's"):
        verify_signature(server.authority, server.certificate, server.name, b"x", server.sign(b"x"))
