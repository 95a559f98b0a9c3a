"""Which version of IP an address needs. ZeroMQ keeps to IPv4 unless it is told otherwise."""

import socket


def needs_ipv6(address: str) -> bool:
    """With IPv6 a socket still reaches IPv4, so that also serves every interface, and a name yet unknown."""
    if not address.startswith("tcp://"):
        return False
    host = address.removeprefix("tcp://").rpartition(":")[0]
    if host.startswith("["):
        return True
    if host == "*":
        return socket.has_dualstack_ipv6()
    try:
        return all(family != socket.AF_INET for family, *_ in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM))
    except (OSError, UnicodeError):
        return socket.has_dualstack_ipv6()
