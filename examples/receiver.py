"""A receiver that checks each frame from the camera for the target, and replies over MQTT.

See docs/live.md.
"""

import struct
import threading
import time

import paho.mqtt.client as mqtt
import tyro
from common import FRAME, REPLY, Broker, load_classifier, log
from PIL import Image

from taoi_gym import InputError


def main(
    broker: tyro.conf.OmitArgPrefixes[Broker], classifier: str = "lenet", cutoff: float = 0.5
) -> None:
    """Answer frames until Ctrl-C, and print a line of JSON for each.

    Args:
        classifier: Its verdict counts as the truth, so it should be better than the camera's. Give
            the folder of a run of `taoi train-classifier`.
        cutoff: The lowest score that shows the target.
    """
    classify, newest = load_classifier(classifier), 0

    def answer(client: mqtt.Client, frame: bytes) -> None:
        nonlocal newest
        try:
            (captured,), shown = FRAME.unpack_from(frame), classify(frame[FRAME.size :]) >= cutoff
        except (struct.error, OSError, ValueError, Image.DecompressionBombError) as error:
            return log(event="bad frame", cause=str(error))
        client.publish(f"{broker.topic}/reply", REPLY.pack(captured, shown))
        newest = max(newest, captured * shown)
        age = round((time.time_ns() - newest) / 1e9, 3) if newest else None
        return log(event="success" if shown else "no target", frame=captured, taoi_seconds=age)

    broker.connect("frame", answer)
    threading.Event().wait()


if __name__ == "__main__":
    try:
        tyro.cli(main)
    except InputError as error:
        raise SystemExit(f"error: {error}") from None
    except KeyboardInterrupt:
        pass
