"""The operator's view of the service."""

from fastapi import Response

from app.accounts.routes.access import AsOperator
from app.core.http import openapi
from app.operation import services
from app.operation.schemas import OperationOut

router = openapi.router("Operation")


@router.get("/Betrieb", summary="Read the service's state", response_model=OperationOut)
def get_operation(call: AsOperator) -> Response:
    """For the platform operator: the workers, what waits for them, and what has failed."""
    return call.read(services.state)
