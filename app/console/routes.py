"""Serves the console's files, from memory. They hold no data, so they need no token."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request, Response

routes = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).with_name("web")
# Not from `mimetypes`, whose answers depend on the machine.
_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# Trusted Types with no policy make the browser refuse any text as markup, whatever a page does.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "cache-control": "no-cache",
    "content-security-policy": _POLICY,
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
}


class _File(NamedTuple):
    content: bytes
    media_type: str
    etag: str


def _load(path: Path) -> _File:
    content = path.read_bytes()
    return _File(content, _TYPES[path.suffix], f'"{hashlib.sha256(content).hexdigest()[:20]}"')


_FILES = {
    path.relative_to(_FOLDER).as_posix(): _load(path)
    for path in _FOLDER.rglob("*")
    if path.suffix in _TYPES
}
_PAGE = _FILES.pop("index.html")


@routes.api_route("/", methods=["GET", "HEAD"])
async def page(request: Request) -> Response:
    return _send(request, _PAGE)


@routes.api_route("/console/{name:path}", methods=["GET", "HEAD"])
async def asset(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise HTTPException(404)
    return _send(request, _FILES[name])


def _send(request: Request, file: _File) -> Response:
    headers = _HEADERS | {"etag": file.etag}
    if file.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(file.content, media_type=file.media_type, headers=headers)
