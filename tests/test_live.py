"""The camera and the receiver of examples/, against a Mosquitto broker on loopback."""

import contextlib
import json
import os
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest
from support import ROOT

import planners
from taoi_gym import Scenario
from taoi_lab import export

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
ANSWERED = ("success", "no target")


class Process:
    def __init__(self, stack, output, *command):
        self.output, self.seen = output, 0
        file = stack.enter_context(output.open("w"))
        self.running = stack.enter_context(subprocess.Popen(map(str, command), stdout=file))
        stack.callback(self.running.kill)

    def events(self):
        return [json.loads(line) for line in self.output.read_text().split("\n")[:-1]]

    def wait_for(self, *names):
        """The next such event after the last that was waited for."""
        deadline = time.monotonic() + 90
        while time.monotonic() < deadline and self.running.poll() is None:
            for event in self.events()[self.seen :]:
                self.seen += 1
                if event["event"] in names:
                    return event
            time.sleep(0.02)
        raise AssertionError(f"no {names} in {self.events()[-5:]}")

    def skip_to_now(self):
        self.seen = len(self.events())


@pytest.mark.skipif(not MOSQUITTO, reason="needs mosquitto")
@pytest.mark.slow
def test_lost_and_late_replies_and_a_restart_of_the_broker(photos, tmp_path):
    plan = planners.solve(Scenario(packets=2, energy_price=4)).policy
    export(plan, tmp_path / "policy.py", score_edges=[0.5])
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (config := tmp_path / "broker.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_dest none\n"
    )
    with contextlib.ExitStack() as stack:

        def example(name, *flags):
            command = sys.executable, ROOT / "examples" / f"{name}.py", "--port", port, *flags
            return Process(stack, tmp_path / f"{name}.jsonl", *command)

        broker = Process(stack, tmp_path / "broker", MOSQUITTO, "-c", config)
        timing = "--slot-seconds", 0.02, "--timeout", 0.5
        camera = example("camera", "--images", photos, "--policy", tmp_path / "policy.py", *timing)
        receiver = example("receiver")
        camera.wait_for(*ANSWERED)

        receiver.running.send_signal(signal.SIGSTOP)
        camera.skip_to_now()
        unanswered = camera.wait_for("lost")
        receiver.running.send_signal(signal.SIGCONT)
        assert camera.wait_for("late reply")["frame"] == unanswered["frame"]
        assert unanswered["slots"] >= 25
        camera.wait_for(*ANSWERED)

        broker.running.terminate(), broker.running.wait()
        camera.skip_to_now()
        camera.wait_for("lost"), (dropped := camera.wait_for("lost"))
        Process(stack, tmp_path / "broker", MOSQUITTO, "-c", config)
        camera.wait_for("connected"), camera.wait_for(*ANSWERED)
        steps = [event for event in camera.events() if "slots" in event]
        receiver.wait_for(*ANSWERED), time.sleep(0.1)
        verdicts = {e["frame"]: e["event"] for e in receiver.events() if "frame" in e}

    assert dropped["frame"] not in verdicts
    machine = runpy.run_path(tmp_path / "policy.py")["Policy"]()
    for step in steps:
        assert ("signal" in step and machine.decide(step["signal"])) == ("frame" in step)
        assert step["event"] not in ANSWERED or step["event"] == verdicts[step["frame"]]
        machine.report(("waited", "lost", *ANSWERED[::-1]).index(step["event"]), step["slots"])
