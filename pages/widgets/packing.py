"""Data as a token that fits in a URL. Data too long for one are held by the server, for as long as it can."""

import base64
import hashlib
import threading
import zlib

from bilevel_core.errors import InputError

_LONGEST_TOKEN = 4000
_LARGEST_UNPACKED = 200_000
_MOST_BYTES_HELD = 20_000_000
_HELD = "held."

_held: dict[str, bytes] = {}
_lock = threading.Lock()


def pack(data: bytes) -> str:
    """
    >>> unpack(pack(b"name,distance,data"))
    b'name,distance,data'
    """
    token = base64.urlsafe_b64encode(zlib.compress(data, 9)).decode().rstrip("=")
    if len(token) <= _LONGEST_TOKEN and len(data) < _LARGEST_UNPACKED:
        return token
    token = _HELD + hashlib.sha256(data).hexdigest()[:32]
    with _lock:
        _held[token] = _held.pop(token, data)
        while sum(map(len, _held.values())) > _MOST_BYTES_HELD:
            del _held[next(iter(_held))]
    return token


def unpack(token: str) -> bytes:
    """An InputError's message is a clause, to follow what could not be read."""
    if is_held(token):
        if (data := _held.get(token)) is None:
            raise InputError(
                "it was too long for a link, and the server no longer holds it. Upload it again."
            )
        return data
    try:
        stream = zlib.decompressobj()
        data = stream.decompress(base64.urlsafe_b64decode(token + "==="), _LARGEST_UNPACKED)
        if stream.eof:
            return data
    except (ValueError, zlib.error):
        pass
    raise InputError("the link may have been cut short.")


def is_held(token: str) -> bool:
    """Whether the token, or a key that ends in it, only points to data on this server."""
    return _HELD in token
