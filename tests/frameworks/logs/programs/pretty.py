"""Fails under rich's traceback handler."""

from rich.traceback import install

install(show_locals=True)


def build(name):
    depths = {"resnet18": 18, "resnet50": 50}
    return depths[name]


build("resnet51")
