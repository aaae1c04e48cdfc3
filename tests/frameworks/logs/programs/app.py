"""A Hydra application that checks its learning rate, then reads a key that it lacks."""

import logging

import hydra
from hydra.core.config_store import ConfigStore

ConfigStore.instance().store("config", {"lr": 0.001})


@hydra.main(config_name="config", version_base=None)
def main(config):
    logging.info("Starting with %s", config)
    if config.lr <= 0:
        raise ValueError(f"The learning rate must be positive, got {config.lr}")
    logging.info("Warming up for %d steps", config.warmup)


main()
