"""taoi train-classifier"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from taoi_gym.display.console import command_line
from taoi_gym.files.run_folder import read_record
from taoi_lab.commands.flags import IMAGES_HELP, Json, Overwrite, Resume, Targets, option
from taoi_lab.commands.terminal import print_json, progress_bar, say

_LEARNED = 0.55


@dataclass
class Flags:
    images: Annotated[Path | None, option(IMAGES_HELP, "ROOT", "data")] = None
    network: Annotated[
        Literal["lenet", "alexnet", "vgg16", "resnet18"] | None,
        option("The network", default="lenet"),
    ] = None
    targets: Targets = None
    epochs: Annotated[int | None, option("Passes over the images", default="by network")] = None
    seed: Annotated[int | None, option("Seed of the weights and batches", default=0)] = None
    device: Annotated[
        str | None,
        option("Torch device, such as cpu, cuda:1 or mps", "NAME", "a GPU if there is one"),
    ] = None
    out: Annotated[Path | None, option("The run's folder", "DIR", "runs/NETWORK")] = None
    resume: Resume = False
    overwrite: Overwrite = False
    json: Json = False


def run(flags: Flags, command: str) -> None:
    from taoi_gym.vision.training import train  # loads torch, which --help does not need

    out = flags.out or Path("runs", flags.network or "lenet")
    options = {k: v for k, v in vars(flags).items() if k not in ("out", "json")}
    with progress_bar("Training the classifier") as progress:
        about = train(out=out, command=command, progress=progress, **options)
    if flags.json:
        print_json("classifier-training", about | {"out": str(out)})
    else:
        accuracy = about["test_accuracy"]
        print(
            f"{about['network']}, epoch {about['best_epoch']} of {about['epochs']} (chosen on "
            f"validation images). Test accuracy: {accuracy['target']:.2%} on targets "
            f"({', '.join(about['targets'])}), {accuracy['other']:.2%} on the rest, "
            f"{accuracy['balanced']:.2%} balanced."
        )
    if about["validation_accuracy"] < _LEARNED:
        say("warning: the classifier is hardly better than chance; check the images and classes")
    images = flags.images or read_record(out)["images"]
    say(f"Next: taoi compare --images {command_line(images)} --classifier {command_line(out)}")
