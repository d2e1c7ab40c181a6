"""Certificates for test servers."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256


def self_signed(key, common_name, host="localhost"):
    """It is its own CA. Strict verifiers, such as aioquic's, need the key identifiers."""
    name, now = x509.Name.from_rfc4514_string(f"CN={common_name}"), datetime.now(UTC)
    public, day = key.public_key(), timedelta(days=1)
    return (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number(), now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(host)]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, SHA256())
    )
