"""What a caller with nothing but gRPC sees."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from google.rpc.error_details_pb2 import BadRequest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_status import rpc_status

from gridloop.client.errors import ServiceError, translated
from gridloop.client.services.channel import open_channel
from gridloop.client.services.ems import EmsClient
from gridloop.client.services.local import local_services
from gridloop.model.problems import LimitError, StudyError
from gridloop.model.request_limits import MAX_ASSETS
from gridloop.v1.ems_pb2 import DispatchRequest, SimulateRequest
from gridloop.v1.ems_pb2_grpc import EmsServiceStub
from gridloop.v1.planner_pb2 import PlanRequest
from gridloop.v1.planner_pb2_grpc import PlannerServiceStub
from tests.server.support import dead_address, small_study, wait_until


def served_kw(client, study):
    chunks = client.simulate(SimulateRequest(study=study))
    return [kw for chunk in chunks for kw in chunk.schedule.assets["town"].served_kw.values]


def plan(address, study):
    with open_channel(address) as channel, translated("planner", address):
        return list(PlannerServiceStub(channel).Plan(PlanRequest(study=study)))


@pytest.mark.parametrize(
    ("fixture", "name"), [("ems", "ems"), ("ems", "control"), ("planner", "planner")]
)
def test_health_and_reflection(request, fixture, name):
    service = f"gridloop.v1.{name.title()}Service"
    with open_channel(request.getfixturevalue(fixture).address) as channel:
        for asked in ("", service):
            answer = HealthStub(channel).Check(HealthCheckRequest(service=asked))
            assert answer.status == HealthCheckResponse.SERVING
        database = ProtoReflectionDescriptorDatabase(channel)
        assert service in database.get_services()
        assert database.FindFileContainingSymbol(service).name == f"gridloop/v1/{name}.proto"


def test_more_callers_than_workers_each_get_their_own_answer(ems):
    def simulate(demand_kw):
        study = small_study(steps=5)
        study.loads[0].demand_kw.values[:] = [demand_kw]
        return served_kw(client, study)

    with EmsClient(ems.address) as client, ThreadPoolExecutor(8) as threads:
        for demand_kw, served in enumerate(threads.map(simulate, range(1, 17)), start=1):
            assert served == pytest.approx([demand_kw] * 5)


def test_a_request_as_big_as_a_year_of_five_minute_steps_for_thirty_assets(ems):
    study = small_study(steps=2)
    study.loads[0].demand_kw.values[:] = [0.5] * 105_120
    for number in range(29):
        study.loads.append(study.loads[0])
        study.loads[-1].name = f"street{number}"
    assert study.ByteSize() > 25e6
    with EmsClient(ems.address) as client:
        assert served_kw(client, study) == pytest.approx([0.5, 0.5])


def test_a_bad_request_has_standard_details_and_a_readable_text(ems):
    study = small_study()
    study.generators[0].min_load = 95
    study.fuels[0].price = -1
    with open_channel(ems.address) as channel, pytest.raises(grpc.RpcError) as caught:
        EmsServiceStub(channel).Dispatch(DispatchRequest(study=study))
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    details = BadRequest()
    assert rpc_status.from_call(caught.value).details[0].Unpack(details)
    paths = {violation.field for violation in details.field_violations}
    assert paths == {"study.generators[0].min_load", "study.fuels[0].price"}
    assert all(path in caught.value.details() for path in paths)


@pytest.mark.parametrize("fuel", ["coal", "é%🔥" * 5000], ids=["short", "long"])
def test_a_flood_of_mistakes_still_fits_the_trailers(ems, fuel):
    study, spares = small_study(), MAX_ASSETS - 2
    for number in range(spares):
        study.generators.append(study.generators[0])
        study.generators[-1].name = f"spare{number}"
        study.generators[-1].fuel = fuel
    # Between 8 and 16 KB gRPC drops trailers at random, unless told to be strict.
    strict = [("grpc.absolute_max_metadata_size", 8192)]
    with (
        grpc.insecure_channel(ems.address, [*strict, ("grpc.enable_http_proxy", 0)]) as channel,
        pytest.raises(StudyError) as caught,
        translated("EMS", ems.address),
    ):
        list(EmsServiceStub(channel).Simulate(SimulateRequest(study=study)))
    *listed, rest = caught.value.problems
    assert listed[0].path == "study.generators[1].fuel"
    assert rest.message == f"and {spares - len(listed)} more"


def test_bytes_that_are_no_request_are_an_invalid_argument(ems):
    with open_channel(ems.address) as channel, pytest.raises(grpc.RpcError) as caught:
        list(channel.unary_stream("/gridloop.v1.EmsService/Simulate")(b"\xff\xff\xff"))
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_limits_that_no_design_meets_are_a_limit_error(planner):
    study = small_study(size={"max": 5}, limits={"unserved_share": 0})
    with pytest.raises(LimitError, match="unserved_share"):
        plan(planner.address, study)
    assert planner.handled("Plan", "FailedPrecondition") >= 1


def test_an_unreachable_ems_is_named_and_the_planner_is_not_blamed():
    with (
        dead_address() as nowhere,
        local_services(ems=nowhere) as services,
        pytest.raises(ServiceError, match=f"cannot reach the EMS at {nowhere}") as caught,
    ):
        plan(services.planner_address, small_study(size={"max": 50}))
    assert caught.value.code == "UNAVAILABLE"
    assert "cannot reach the planner" not in str(caught.value)


def test_the_wrong_service_is_told_apart(ems):
    with pytest.raises(ServiceError, match=r"the planner at .* does not offer this call"):
        plan(ems.address, small_study())


@pytest.mark.parametrize("address", ["", "localhost", "127.0.0.1:70000", "http://localhost:1"])
def test_a_malformed_address_says_what_to_write(address):
    with pytest.raises(ServiceError, match="write HOST:PORT"):
        open_channel(address)


def test_replicas_share_the_calls_and_a_dead_one_is_skipped(ems, ems_address):
    request = DispatchRequest(study=small_study())
    by_name = ems.address.replace("127.0.0.1", "localhost")

    def takes_half():
        before = ems.handled("Dispatch", "OK")
        for _ in range(4):
            assert client.dispatch(request).setpoints["genset"].kw == pytest.approx(10)
        return ems.handled("Dispatch", "OK") - before == 2

    with dead_address() as nowhere, EmsClient(f"{nowhere},{by_name}, {ems_address}") as client:
        # A replica gets its turn only once its connection is up.
        wait_until(takes_half)


def test_a_proxy_in_the_environment_is_not_used_for_loopback(ems, monkeypatch):
    with dead_address() as nowhere:
        monkeypatch.setenv("grpc_proxy", f"http://{nowhere}")
        monkeypatch.setenv("no_grpc_proxy", "")
        with EmsClient(ems.address) as client:
            assert served_kw(client, small_study(steps=1)) == pytest.approx([10])
