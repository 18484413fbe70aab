"""Jobs on a volume that is full, on a planner that restarts, and that kill what runs them."""

import math
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue

import pytest

from gridloop.client import ServiceError, connect
from gridloop.server.jobs.database import owning
from gridloop.server.jobs.queue import JobQueue
from gridloop.server.jobs.store import JobStore
from gridloop.v1.jobs_pb2 import JOB_STATE_FAILED, JOB_STATE_QUEUED, StartPlanRequest
from tests.server.jobs.support import assert_same, keeping_jobs, village
from tests.server.relay import relaying
from tests.server.support import PATIENCE_SECONDS, dead_address, serve, wait_until

MIB = 2**20


def on_small_volume(folder, database):
    """A command's prefix, which gives it alone a 40 MiB volume that holds a copy of the file."""
    script = 'mount -t tmpfs -o size=40m none "$0" && cp "$1" "$0" && shift && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, folder, database]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], check=False).returncode:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("needs a system that lets a user mount a volume in a namespace")
    return prefix


def fill(folder):
    with suppress(OSError), (folder / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(MIB))
    assert shutil.disk_usage(folder).free == 0


@pytest.mark.slow
def test_jobs_can_be_cancelled_and_deleted_on_a_full_volume(tmp_path, ems_address):
    with owning(seed := tmp_path / "jobs.db") as database:
        queue = JobQueue(JobStore(database))
        for _ in range(3):
            record = queue.start(StartPlanRequest(), "")
            queue.cancel(record.name)
            rows = [(record.number, str(index), os.urandom(2**15)) for index in range(300)]
            with database.transaction() as connection:
                connection.executemany("INSERT INTO evaluations VALUES (?, ?, ?)", rows)
    (volume := tmp_path / "volume").mkdir()
    within = on_small_volume(volume, seed)
    with (
        relaying(ems_address) as relay,
        keeping_jobs(volume / "jobs.db", relay.address, within=within) as (served, jobs),
    ):
        inside = Path(f"/proc/{served.process.pid}/root{volume}")
        relay.allow(0)
        running = jobs.start(village())
        wait_until(lambda: relay.stalled)
        fill(inside)
        with pytest.raises(ServiceError, match="free some space"):
            jobs.start(village())
        jobs.delete(jobs.cancel(running))
        # The oldest goes first, so that the others' pages have to move.
        for job in reversed(jobs.list()):
            fill(inside)
            jobs.delete(job)
            assert shutil.disk_usage(inside).free > 8 * MIB
        relay.allow(math.inf)
        assert jobs.wait(jobs.start(village()), timeout=PATIENCE_SECONDS).result.evaluations


def test_only_the_job_that_the_planner_dies_in_is_given_up(tmp_path):
    with owning(tmp_path / "jobs.db") as database:
        store = JobStore(database)
        queue = JobQueue(store)
        killer, bystander = (queue.start(StartPlanRequest(), "").name for _ in range(2))
        for _ in range(5):
            queue = JobQueue(store)
            assert [queue.take().record.name for _ in range(2)] == [killer, bystander]
            queue.close()  # a stop in good order is no death
        queue = JobQueue(store)
        queue.take(), queue.take()
        for _ in range(2):
            queue = JobQueue(store)
            assert queue.take().record.name == killer
            assert not queue._may_start_next()
        queue = JobQueue(store)
        assert queue.count_by_state() == {JOB_STATE_FAILED: 1, JOB_STATE_QUEUED: 1}
        assert queue.take().record.name == bystander
        assert queue.get(killer).metadata.state == JOB_STATE_FAILED


def test_a_caller_that_leaves_a_wait_is_not_held_up_by_the_database(tmp_path):
    """gRPC would be held up with it, and so every other call and the health checks."""
    ends = SimpleQueue()

    def on_call_end(callback):
        ends.put(callback)
        return True

    with owning(tmp_path / "jobs.db") as database, ThreadPoolExecutor(3) as threads:
        queue = JobQueue(JobStore(database))
        name = queue.start(StartPlanRequest(), "").name
        leaving = threads.submit(queue.wait, name, 2 * PATIENCE_SECONDS, on_call_end)
        leave = ends.get(timeout=PATIENCE_SECONDS)
        with queue._changed:  # as during a slow write
            threads.submit(leave).result(PATIENCE_SECONDS)
        assert not leaving.result(PATIENCE_SECONDS).operation.done
        staying = threads.submit(queue.wait, name, 2 * PATIENCE_SECONDS, on_call_end)
        ends.get(timeout=PATIENCE_SECONDS)
        queue.cancel(name)
        assert staying.result(PATIENCE_SECONDS).operation.done


@pytest.mark.slow
def test_a_job_that_the_planner_keeps_dying_in_fails_and_can_be_resumed(tmp_path, ems_address):
    database = tmp_path / "jobs.db"
    with relaying(ems_address) as relay:
        relay.allow(0)
        for _ in range(3):
            with keeping_jobs(database, relay.address) as (_, jobs):
                job = jobs.start(village(), request_id="once")
                wait_until(lambda: relay.stalled)
            wait_until(lambda: not relay.stalled)
        relay.allow(math.inf)
        with keeping_jobs(database, relay.address) as (served, jobs):
            with pytest.raises(ServiceError, match=r"planner died 3 times.*memory"):
                jobs.wait(job)
            assert served.metric("gridloop_planner_job_failures_total") == 1
            assert jobs.wait(jobs.resume(job), timeout=PATIENCE_SECONDS).result.evaluations


def test_jobs_are_counted_by_state(desk):
    served, jobs, relay, _ = desk

    def counts():
        states = ("queued", "running", "succeeded", "failed", "cancelled")
        return [served.metric("gridloop_planner_jobs", state=state) for state in states]

    relay.allow(0)
    started = [jobs.start(village()) for _ in range(4)]
    jobs.cancel(started[-1])
    wait_until(lambda: counts() == [1, 2, 0, 0, 1])
    jobs.delete(started[-1])
    assert counts() == [1, 2, 0, 0, 0]


@pytest.mark.slow
def test_a_wait_rides_through_a_stop_and_a_kill(tmp_path, ems_address, plan_directly):
    with dead_address() as address:
        pass
    with relaying(ems_address) as relay, connect(address) as client, ThreadPoolExecutor(1) as one:
        command = ("planner", "--ems", relay.address, "--jobs", tmp_path / "jobs.db")
        with pytest.raises(ServiceError, match="cannot reach"):
            client.jobs.wait("unheard-of")
        relay.allow(3)
        seen = SimpleQueue()
        with serve(*command, "--grace-seconds", "0", listen=address) as (served,):
            job = client.jobs.start(village())
            waiting = one.submit(client.jobs.wait, job, progress=seen.put, timeout=300)
            seen.get(timeout=PATIENCE_SECONDS)
            served.process.terminate()
            served.process.wait(PATIENCE_SECONDS)
        with serve(*command, listen=address) as (served,):
            wait_until(lambda: served.handled("WaitOperation", "OK"))
        relay.allow(math.inf)
        with serve(*command, listen=address):
            assert_same(waiting.result(), plan_directly(village()))
