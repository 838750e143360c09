"""The peer: a FastAPI route that validates the same body and does nothing."""

from fastapi import FastAPI

from app.serving.request import ServeRequest

api = FastAPI()


@api.post("/serve")
async def serve(request: ServeRequest) -> dict[str, str | None]:
    return {"contract_id": None, "reason": "no_candidates", "plan_version": None}
