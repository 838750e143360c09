"""The exchanges' route: OpenRTB 2.6 over HTTP."""

import zlib
from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import ValidationError

from app.api.bid_request import BidRequest
from app.api.bidding import DEFAULT_CURRENCY, Bidder
from app.api.front import MAX_BODY_BYTES
from app.api.problems import invalid
from app.api.routing import TheWorker, reply, router
from planner.errors import Fault, InputError

routes = router("Serving")

_VERSION = {"x-openrtb-version": "2.6"}
_LONGEST_REASON = 500
_EXAMPLE = {"id": "r1", "imp": [{"id": "1", "pmp": {"deals": [{"id": "c1", "guar": 1}]}}]}
_SCHEMA = {"type": "object", "required": ["id", "imp"], "examples": [_EXAMPLE]}


@routes.post(
    "/openrtb",
    summary="OpenRTB",
    response_description="A bid response.",
    responses={
        204: {"description": "No bid."},
        400: {"description": "Malformed. The body is empty, and `x-shale-error` says why."},
    },
    openapi_extra={
        "requestBody": {"required": True, "content": {"application/json": {"schema": _SCHEMA}}}
    },
)
async def openrtb(
    worker: TheWorker,
    request: Request,
    currency: Annotated[
        str, Query(pattern="^[A-Za-z]{3}$", description="The currency of the book's prices.")
    ] = DEFAULT_CURRENCY,
    seat: Annotated[str, Query(description="Your seat at this exchange.")] = "",
) -> Response:
    """Bid on the guaranteed deals of an OpenRTB 2.6 bid request. A deal's id is its contract's."""
    try:
        bid_request = _read(await request.body(), request.headers.get("content-encoding", ""))
    except InputError as error:
        reason = " ".join(str(error).split()).encode("ascii", "replace").decode()
        headers = _VERSION | {"x-shale-error": reason[:_LONGEST_REASON].rstrip()}
        return Response(status_code=400, headers=headers)
    # A proxy that ends TLS says so here, and its exchange must call back the same way.
    secure = request.headers.get("x-forwarded-proto", "").partition(",")[0].strip() == "https"
    base = request.base_url.replace(scheme="https") if secure else request.base_url
    bidder = Bidder(
        worker,
        currency.upper(),
        seat or None,
        lambda token: f"{base}beacon?token={token}",
    )
    bids = await bidder.respond(bid_request)
    response = Response(status_code=204) if bids is None else reply(bids)
    response.headers.update(_VERSION)
    return response


def _read(body: bytes, encoding: str) -> BidRequest:
    try:
        return BidRequest.model_validate_json(_unzip(body) if encoding.lower() == "gzip" else body)
    except ValidationError as error:
        raise invalid(error.errors(include_input=False, include_url=False)) from None


def _unzip(body: bytes) -> bytes:
    stream = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
    try:
        text = stream.decompress(body, MAX_BODY_BYTES)
    except zlib.error:
        raise InputError(Fault("is not gzip.", "body")) from None
    if not stream.eof:
        raise InputError(Fault(f"is cut short, or over {MAX_BODY_BYTES:,} bytes unzipped.", "body"))
    return text
