"""The hub's TLS certificate: one that was supplied, or one made once and kept."""

import os
import ssl
from dataclasses import dataclass
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from node._base.encoding import read_bytes
from node._base.errors import Refusal
from node._base.home import write_whole

MAX_PEM_BYTES = 256 * 1024

# A board that boots in 1970 must still make one that phones accept. The end is RFC 5280's "never".
_VALID = datetime(2020, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


@dataclass(frozen=True)
class Certificate:
    file: Path
    key_file: Path
    names: list[str]
    fingerprint: str


def is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def load(file: Path, key_file: Path) -> Certificate:
    pem = read_bytes(file, MAX_PEM_BYTES)
    try:
        certificate = x509.load_pem_x509_certificates(pem)[0]
        # With no password given, OpenSSL would wait for one on the terminal.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(file, key_file, password="")
    except (ValueError, OSError):
        raise Refusal(
            f"The hub needs a PEM certificate in {file} and its own key, with no password, in {key_file}."
        ) from None
    names = [
        name.lower()
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for name in extension.value.get_values_for_type(x509.DNSName)
    ]
    return Certificate(file, key_file, names, certificate.fingerprint(hashes.SHA256()).hex(":").upper())


def own(file: Path, hosts: list[str]) -> Certificate:
    """Never replaced, even for a new address: every phone would drop its stream at a new warning."""
    if not file.exists():
        write_whole(file, _generate(hosts))
    return load(file, file)


def _generate(hosts: list[str]) -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    # Firefox refuses outright two certificates of one issuer and serial, so neither is shared.
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"Tocsin hub {os.urandom(4).hex()}")])
    names = [x509.IPAddress(ip_address(host)) if is_address(host) else x509.DNSName(host) for host in hosts]
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *_VALID)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem) + secret
