"""Long work says what it is doing, to whoever listens on the logger."""

import logging

LOGGER = logging.getLogger("epimedia.progress")


def working_on(task: str) -> None:
    LOGGER.info(task)
