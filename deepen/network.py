"""Finds the proxy and the certificates that the environment names for a service's address.

httpx could read these settings itself. But it fails on a bad setting even if that setting does not
apply to our address, and it does not say which setting is at fault.
"""

from __future__ import annotations

import ipaddress
import os
import ssl
import urllib.request
from typing import NamedTuple

import httpx

from deepen.errors import DeepenError

_PORTS = {"http": 80, "https": 443}


class Proxy(NamedTuple):
    """A proxy's address, and the environment variable that names it."""

    variable: str  # messages show this, because the address may hold a password
    url: str


def proxy_for(url: httpx.URL) -> Proxy | None:
    """Return the proxy for this URL, or None for a direct connection.

    The rules are curl's, except that loopback never uses a proxy, since a company's proxy cannot
    reach it.
    """
    proxies = urllib.request.getproxies()
    exempt = ["localhost", "127.0.0.0/8", "::1", *proxies.get("no", "").replace(",", " ").split()]
    scheme = next((scheme for scheme in (url.scheme, "all") if proxies.get(scheme)), None)
    if scheme is None or any(_covers(entry.lower(), url) for entry in exempt):
        return None
    address = proxies[scheme]
    names = (f"{scheme}_proxy", f"{scheme}_proxy".upper())
    variable = next((name for name in names if os.environ.get(name)), "the system's settings")
    return Proxy(variable, address if "://" in address else f"http://{address}")


def _covers(entry: str, url: httpx.URL) -> bool:
    """Return whether a NO_PROXY entry (*, a domain, an address or a network) matches the URL."""
    scheme, _, entry = entry.rpartition("://")
    if scheme not in ("", "all", url.scheme):
        return False
    if entry.count(":") == 1 or "]:" in entry:
        entry, _, port = entry.rpartition(":")
        if port != str(url.port or _PORTS[url.scheme]):
            return False
    try:
        network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        return ipaddress.ip_address(url.host) in network
    except ValueError:
        return entry == "*" or f".{url.host}".endswith(f".{entry.lstrip('*.')}")


def certificates(url: httpx.URL) -> ssl.SSLContext | bool:
    """Return an SSL context with the authorities to trust, or True for httpx's own list."""
    for variable, kind in (("SSL_CERT_FILE", "cafile"), ("SSL_CERT_DIR", "capath")):
        if url.scheme == "https" and (path := os.environ.get(variable)):
            try:
                if kind == "capath":  # OpenSSL would take a missing folder for an empty one
                    os.stat(path)
                    return ssl.create_default_context(capath=path)
                return ssl.create_default_context(cafile=path)
            except OSError as error:
                reason = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
                message = f"cannot read certificates from {variable} ({path}): {reason}"
                raise DeepenError(message) from None
    return True
