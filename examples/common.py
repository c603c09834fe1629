"""What the camera and the receiver share: the classifier, the messages, and the MQTT client."""

import io
import json
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from PIL import Image

from taoi_gym.vision.classifier import Classifier, score, weights_path
from taoi_gym.vision.images import SIZE, Images

#: A frame is its time of capture in nanoseconds, followed by an image file. A reply repeats that
#: time, by which the camera tells it from a late one, and says whether the target was there.
FRAME, REPLY = struct.Struct("!Q"), struct.Struct("!Q?")


@dataclass
class Broker:
    host: str = "127.0.0.1"
    port: int = 1883
    topic: str = "taoi/camera"
    """Frames go to TOPIC/frame, and replies to TOPIC/reply."""

    def connect(
        self, listen_to: str, on_message: Callable[[mqtt.Client, bytes], None]
    ) -> mqtt.Client:
        """The client connects in the background, and again whenever the broker restarts. Messages
        go with QoS 0: a frame that waited for the broker would be stale."""
        client = mqtt.Client(CallbackAPIVersion.VERSION2)

        def on_connect(*_: Any) -> None:
            client.subscribe(f"{self.topic}/{listen_to}")

        client.on_connect = on_connect
        client.on_subscribe = lambda *_: log(event="connected")
        client.on_connect_fail = lambda *_: log(event="no broker", host=self.host, port=self.port)
        client.on_message = lambda _, __, message: on_message(client, bytes(message.payload))
        client.reconnect_delay_set(1, 8)
        client.connect_async(self.host, self.port)
        client.loop_start()
        return client


def load_classifier(name: str) -> Callable[[bytes], float]:
    """A function from an image file's bytes to the probability that it shows the target."""
    network = Classifier.load(weights_path(name)).module

    def classify(data: bytes) -> float:
        image = Image.open(io.BytesIO(data)).convert("RGB")
        pixels = np.array(image.resize((SIZE, SIZE), Image.Resampling.BILINEAR))
        return float(score(network, Images(pixels[None], np.zeros(1, int), ("frame",)))[0])

    return classify


def log(**fields: Any) -> None:
    print(json.dumps(fields) + "\n", end="", flush=True)  # one write, since two threads log
