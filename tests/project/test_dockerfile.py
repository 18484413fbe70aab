"""No engine builds the image here, so its commands are run as they stand in the Dockerfile."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

DOCKERFILE = (Path(__file__).parents[2] / "Dockerfile").read_text().replace("\\\n", "")


def arguments(instruction):
    return json.loads(re.search(rf"^{instruction}\b.*?(\[.*\])$", DOCKERFILE, re.MULTILINE)[1])


def health_check(address):
    command = [sys.executable, *arguments("HEALTHCHECK")[1:]]
    environment = os.environ | {"HEALTH_ADDRESS": address}
    return subprocess.run(command, env=environment, capture_output=True, timeout=60).returncode


def test_the_health_check_passes_only_while_the_command_serves():
    program = Path(sys.executable).with_name(*arguments("ENTRYPOINT"))
    on_loopback = [re.sub(r"0\.0\.0\.0:\d+", "127.0.0.1:0", word) for word in arguments("CMD")]
    with subprocess.Popen([program, *on_loopback], stdout=subprocess.PIPE, text=True) as services:
        try:
            planner = next(line for line in services.stdout if line.startswith("Planner"))
            address = re.search(r"127\.0\.0\.1:\d+", planner)[0]
            assert health_check(address) == 0
        finally:
            services.terminate()
    assert health_check(address) == 1


def test_the_health_check_asks_where_the_command_listens():
    command = arguments("CMD")
    port = command[command.index("--listen") + 1].rpartition(":")[2]
    assert f"ENV HEALTH_ADDRESS=127.0.0.1:{port}\n" in DOCKERFILE


def test_the_image_does_not_run_as_root():
    assert int(re.findall(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE)[-1]) > 0
