"""Probes and metrics."""

from fastapi import Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app.api.routing import TheWorker, reply, router

routes = router("Probes")


@routes.get("/healthz")
async def healthz() -> Response:
    """200 while the process answers, whatever is down behind it."""
    return reply({"status": "ok"})


@routes.get("/readyz")
async def readyz(worker: TheWorker) -> Response:
    """200 once the book is in memory. It stays so while Redis is away, since serving goes on."""
    catalog = worker.catalog
    if catalog.meta is None:
        return reply({"status": "starting", "message": "The book is not loaded yet."}, 503)
    healthy = worker.ledger.connected and catalog.problem is None
    return reply(
        {
            "status": "ok" if healthy else "degraded",
            "redis": worker.ledger.connected,
            "plan_version": catalog.plan_version,
        }
    )


@routes.get("/metrics", response_class=Response)
async def metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(await request.app.state.metrics.exposition(), media_type=CONTENT_TYPE_LATEST)
