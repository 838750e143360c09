"""From a URL to a client, for a single server, Sentinel or Cluster.

    redis://:password@host:6379/0
    redis+sentinel://:password@host1:26379,host2:26379/master-name?sentinel_password=…
    redis+cluster://:password@host1:6379,host2:6379

`rediss` in place of `redis` turns on TLS.
"""

from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.cluster import ClusterNode, RedisCluster
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel
from redis.backoff import NoBackoff

from planner.errors import Fault, InputError

CONNECTIONS = 16
"""More than a worker can keep busy. A burst of 64 TLS handshakes could all time out together."""
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs")
_SENTINEL_OPTIONS = ("sentinel_username", "sentinel_password")


def redacted(url: str) -> str:
    """The URL without anything that could be a password."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{rest.rpartition('@')[2].partition('?')[0]}" if rest else "the Redis URL"


def without_passwords(text: str, url: str) -> str:
    """A server's message may quote the command that it refused, even AUTH."""
    parts = urlsplit(url)
    given = [value for name, value in parse_qsl(parts.query) if name.endswith("password")]
    for password in filter(None, [unquote(parts.password or ""), *given]):
        text = text.replace(password, "…")
    return text


def connect(url: str, timeout_seconds: float) -> tuple[Any, list[Any]]:
    """A client that has not yet connected, and all clients to close when done with it."""
    try:
        return _clients(url, timeout_seconds)
    except (ValueError, TypeError):
        # The library's own message may quote the password.
        advice = (
            "is not a Redis URL. Write redis://host:6379, redis+sentinel://host:26379/name or "
            "redis+cluster://host:6379, with rediss for TLS, and percent-encode the password."
        )
        raise InputError(Fault(advice, "--redis")) from None


def _clients(url: str, timeout_seconds: float) -> tuple[Any, list[Any]]:
    # Callers decide what is safe to send twice, so the client itself never retries a command.
    shared: dict[str, Any] = {
        "socket_timeout": timeout_seconds,
        "socket_connect_timeout": min(timeout_seconds, 2.0),
        "retry": Retry(NoBackoff(), 0),
        "protocol": 2,
    }
    parts = urlsplit(url)
    base, _, kind = parts.scheme.partition("+")
    if url.count("@") != parts.netloc.count("@"):
        raise ValueError(url)  # Part of a password would be taken for the host, and be logged.
    if not kind:
        pool: Any = ConnectionPool.from_url(url, max_connections=CONNECTIONS, **shared)
        pool.make_connection()  # Finds an unknown option now rather than at the first command.
        client: Any = Redis.from_pool(pool)
        return client, [client]

    query = dict(parse_qsl(parts.query))
    known = {*_TLS_OPTIONS, "ssl_check_hostname"} if base == "rediss" else set()
    if base not in ("redis", "rediss") or set(query) - {*known, *_SENTINEL_OPTIONS}:
        raise ValueError(url)
    if base == "rediss":
        shared |= {"ssl": True} | {name: query[name] for name in _TLS_OPTIONS if name in query}
        shared["ssl_check_hostname"] = query.get("ssl_check_hostname", "").lower() != "false"
    login: dict[str, Any] = {
        "username": unquote(parts.username or "") or None,
        "password": unquote(parts.password or "") or None,
        "max_connections": CONNECTIONS,
    }
    hosts = [urlsplit(f"//{host}") for host in parts.netloc.rpartition("@")[2].split(",")]
    if kind == "cluster":
        nodes = [ClusterNode(host.hostname or "", host.port or 6379) for host in hosts]
        client = RedisCluster(startup_nodes=nodes, require_full_coverage=False, **shared, **login)
        return client, [client]
    name, _, database = parts.path.strip("/").partition("/")
    if kind != "sentinel" or not name:
        raise ValueError(url)
    watch = {option.removeprefix("sentinel_"): query.get(option) for option in _SENTINEL_OPTIONS}
    addresses = [(host.hostname or "", host.port or 26379) for host in hosts]
    sentinel = Sentinel(addresses, sentinel_kwargs=shared | watch)
    client = sentinel.master_for(unquote(name), db=int(database or 0), **shared, **login)
    return client, [client, *sentinel.sentinels]
