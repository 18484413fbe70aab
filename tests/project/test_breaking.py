"""The base that .ci/breaking picks, in a repository made for the purpose."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / ".ci/breaking"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")} | {
    "BUF": str(Path(sys.executable).with_name("buf")),
    "GIT_CONFIG_GLOBAL": os.devnull,
}


def test_a_break_is_caught_on_main_and_anywhere_on_a_branch(tmp_path):
    def run(*command):
        return subprocess.run(
            command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True, timeout=60
        )

    def commit(fields=None):
        if fields is not None:
            (tmp_path / "protos/a.proto").write_text(f'syntax = "proto3"; message A {{{fields}}}')
        run("git", "add", ".").check_returncode()
        author = ("-c", "user.name=Test", "-c", "user.email=test@example.com")
        run("git", *author, "commit", "--allow-empty", "-m", "Change").check_returncode()
        return run("bash", ".ci/breaking")

    for folder in (".ci", "protos"):
        (tmp_path / folder).mkdir()
    shutil.copy(SCRIPT, tmp_path / ".ci")
    run("git", "init", "--initial-branch", "main").check_returncode()
    assert "no earlier commit" in commit().stdout
    assert "has no protos" in commit("int32 a = 1;").stdout
    assert "No breaking change" in commit("int32 a = 1; int32 b = 2;").stdout
    assert "was deleted" in commit("int32 a = 1;").stdout
    run("git", "switch", "--create", "work").check_returncode()
    commit("")
    assert commit().returncode == 100
