"""`python -m gridloop.server [EMS]`: the private services behind `local_services`.

It prints their addresses as one line of JSON, and stops on SIGTERM or when its input closes.
"""

import json
import os
import signal
import sys
import threading
from contextlib import ExitStack, suppress
from queue import SimpleQueue

from gridloop.client.errors import ServiceError
from gridloop.server.lifetime import stop_requests
from gridloop.server.logs import logging_as
from gridloop.server.pool import ems_pool, planner_pool


def main(ems_address: str | None) -> None:
    with logging_as("serve"), stop_requests() as stops, ExitStack() as stack:
        threading.Thread(target=_stop_when_input_closes, args=(stops,), daemon=True).start()
        try:
            announcement = _start(stack, ems_address)
        except ServiceError as error:
            announcement = {"error": str(error), "code": error.code}
        with suppress(BrokenPipeError):
            print(json.dumps({"gridloop": announcement}), flush=True)
            stops.get()


def _start(stack: ExitStack, ems_address: str | None) -> dict[str, str]:
    # Workers take longest to start, so they go before this process imports gRPC.
    planners = stack.enter_context(planner_pool(yielding=False))
    simulators = stack.enter_context(ems_pool(yielding=False)) if ems_address is None else None
    from gridloop.server.services import Settings, ems_service, planner_service

    if simulators:
        # Most of these only ever plan, and loading the solver here too would delay every plan.
        ems_address = stack.enter_context(ems_service(Settings(), simulators, warm=False)).address
    assert ems_address is not None
    planner = stack.enter_context(planner_service(Settings(), planners, ems_address))
    return {"ems": ems_address, "planner": planner.address}


def _stop_when_input_closes(stops: SimpleQueue[int]) -> None:
    while os.read(0, 1024):
        pass
    stops.put(signal.SIGTERM)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
    # Everything is closed, and the caller should not wait for the interpreter's teardown.
    os._exit(0)
