"""The routes of the HTTP service. docs/reference/dispatch.md describes them."""

import json
import logging
from collections.abc import Awaitable, Callable
from typing import Annotated, Literal

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict, Field

from fleetshift import __version__
from org_agent.dispatch.bookings import BadField
from org_agent.dispatch.dispatcher import Dispatch, Dispatcher, Standing
from org_agent.dispatch.window_folders import NoPlanYet
from roadnet.errors import FleetshiftError

log = logging.getLogger("fleetshift.dispatch")

Place = Annotated[
    str | int | Annotated[list[float], Field(min_length=2, max_length=2)],
    Field(description="A zone's id, or [longitude, latitude]."),
]
_TIME = "Such as 07:05, 07:05:30 or 2026-03-05T07:05:00. Only the time of day counts."
_SHAPES = {
    "trip_id": "must be text or a whole number.",
    "origin": "must be a zone's id, or [longitude, latitude].",
    "destination": "must be a zone's id, or [longitude, latitude].",
    "body": "must be a JSON object, sent with the header Content-Type: application/json.",
}


class TripId(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    trip_id: str | int


class Trip(TripId):
    origin: Place
    destination: Place
    departure: str = Field(description=_TIME)
    max_detour: float | None = Field(default=None, description="The trip's own limit, as a factor of its fastest time.")
    earliest: str | None = Field(default=None, description="The trip may leave from then on.")
    latest: str | None = Field(default=None, description="The trip may leave until then.")
    vehicle: str | None = None
    pce: float | None = Field(default=None, description="How many cars the vehicle counts as.")


class Cancelled(BaseModel):
    cancelled: bool = Field(description="False if the trip held nothing to give up.")


class Health(BaseModel):
    status: Literal["ok"]


class Refusal(BaseModel):
    error: str
    field: str | None = Field(default=None, description="The part of the request that is wrong.")


def as_json(content: object, status: int = 200) -> Response:
    return Response(json.dumps(content, separators=(",", ":")), status, media_type="application/json")


def refusal(status: int, field: str | None, problem: str) -> Response:
    return as_json({"error": f"{field}: {problem}" if field else problem, "field": field}, status)


def make_app(dispatcher: Dispatcher) -> FastAPI:
    """Handlers run one at a time, in the server's own thread: a call takes less than handing it to another would."""
    app = FastAPI(
        title="fleetshift dispatch",
        version=__version__,
        description="Routes for a fleet's trips as they are booked. Off loopback, send Authorization: Bearer TOKEN.",
        docs_url=None,  # These pages would load scripts from the internet.
        redoc_url=None,
        responses={"4XX": {"model": Refusal}, 503: {"model": Refusal, "description": "No plan yet, or no disk."}},
    )

    @app.post("/route", response_model=Dispatch, operation_id="route")
    async def route(trip: Trip) -> Response:
        """A route, a departure and the pay for one trip. The same id gets the same answer, so a retry is safe."""
        return as_json(vars(dispatcher.route(**vars(trip))))

    @app.post("/cancel", response_model=Cancelled, operation_id="cancel")
    async def cancel(trip: TripId) -> Response:
        """Free a trip's share of the offer."""
        return as_json({"cancelled": dispatcher.cancel(trip.trip_id)})

    @app.get("/offer", response_model=Standing, operation_id="offer")
    async def offer() -> Response:
        """The newest window's offer, and the dollars of it that are promised."""
        return as_json(vars(dispatcher.standing()))

    @app.get("/health", response_model=Health, operation_id="health")
    async def health() -> Response:
        """200 once there is a plan to dispatch from. It needs no token."""
        if not dispatcher.ready:
            return refusal(503, None, "There is no plan yet.")
        return as_json({"status": "ok"})

    handler: Callable[[Request, Exception], Awaitable[Response]] = _refuse
    for kind in (RequestValidationError, FleetshiftError, 400, 404, 405):
        app.add_exception_handler(kind, handler)
    return app


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, BadField):
        return refusal(422, error.field, error.problem)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        field = next((part for part in first["loc"][1:2] if isinstance(part, str)), "body")
        known = {"missing": "is missing.", "extra_forbidden": "is no field of this request."}
        problem = (known.get(first["type"]) if field != "body" else None) or _SHAPES.get(field)
        return refusal(422, field, problem or first["msg"].replace("Input should", "must") + ".")
    if isinstance(error, FleetshiftError):
        if not isinstance(error, NoPlanYet):
            log.warning("%s", error)
        return refusal(503, None, str(error))
    if (status := getattr(error, "status_code", 400)) == 400:
        return refusal(status, "body", _SHAPES["body"])
    return refusal(status, "path", "is none of POST /route, POST /cancel, GET /offer, GET /health, GET /openapi.json.")
