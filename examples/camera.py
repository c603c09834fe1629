"""A camera that classifies each frame, and lets an exported policy decide which to send over MQTT.

A folder of images stands in for the sensor. See docs/live.md.
"""

import math
import queue
import runpy
import time
from pathlib import Path
from types import SimpleNamespace

import tyro
from common import FRAME, REPLY, Broker, load_classifier, log

from taoi_gym import InputError


class Radio:
    def __init__(self, broker: Broker) -> None:
        self._topic, self._replies = f"{broker.topic}/frame", queue.Queue[bytes]()
        self._client = broker.connect("reply", lambda _, reply: self._replies.put(reply))

    def send(self, captured: int, image: bytes) -> None:
        self._client.publish(self._topic, FRAME.pack(captured) + image)

    def reply(self, captured: int, timeout: float) -> bool | None:
        """Whether that frame showed the target, or None if no reply to it comes in time."""
        deadline = time.monotonic() + timeout
        while True:
            try:
                reply = self._replies.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                return None
            if len(reply) == REPLY.size:
                frame, shown = REPLY.unpack(reply)
                if frame == captured:
                    return shown
                log(event="late reply", frame=frame)  # that frame has already counted as lost


def main(
    images: Path,
    broker: tyro.conf.OmitArgPrefixes[Broker],
    policy: Path = Path("policy.py"),
    classifier: str = "lenet",
    slot_seconds: float | None = None,
    timeout: float = 2.0,
    slots: int | None = None,
) -> None:
    """Run the camera, and print a line of JSON for each step.

    Args:
        images: Its PNG and JPEG files are the frames, one for each slot, in order of name.
        policy: The module that `taoi export --out policy.py` wrote.
        classifier: The shipped network, or the folder of a run of `taoi train-classifier`.
        slot_seconds: By default the policy's own, or else 1.
        timeout: Seconds to wait for a reply, after which the frame counts as lost.
        slots: Stop after so many slots.
    """
    files = sorted(p for p in images.rglob("*") if p.suffix.lower() in (".png", ".jpg", ".jpeg"))
    if not files:
        raise InputError(f"{images} holds no PNG or JPEG file")
    exported = SimpleNamespace(**runpy.run_path(str(policy)))
    if not hasattr(exported, "signal"):
        raise InputError(f"{policy} has no score edges; export it with --images")
    machine, seconds = exported.Policy(), slot_seconds or exported.SLOT_SECONDS or 1
    classify, radio = load_classifier(classifier), Radio(broker)
    slot, start = 0, time.monotonic()
    while slot < (slots or math.inf):
        step, outcome, length = dict[str, object](), exported.WAITED, machine.sleep()
        if not length:
            captured, image = time.time_ns(), files[slot % len(files)].read_bytes()
            step["signal"], length = exported.signal(classify(image)), 1
            if machine.decide(step["signal"]):
                radio.send(captured, image)
                step["frame"], outcome, length = captured, exported.SENT, exported.PACKETS
                if exported.NEEDS_REPLY:
                    outcomes = {
                        None: exported.LOST,
                        False: exported.NO_TARGET,
                        True: exported.SUCCESS,
                    }
                    outcome = outcomes[radio.reply(captured, timeout)]
        # A step ends with a slot. One that waited for a reply reports all the slots that it took.
        length = max(length, math.ceil((time.monotonic() - start) / seconds) - slot)
        length = min(length, slots - slot) if slots else length
        time.sleep(max(start + (slot + length) * seconds - time.monotonic(), 0))
        machine.report(outcome, length)
        names = "waited", "lost" if exported.NEEDS_REPLY else "sent", "no target", "success"
        log(event=names[outcome], slot=slot, slots=length, **step)
        slot += length


if __name__ == "__main__":
    try:
        tyro.cli(main)
    except (InputError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
    except KeyboardInterrupt:
        pass
