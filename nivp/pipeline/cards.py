"""A card of its own for each GPU job, when a workstation runs several at once.

Snakemake only counts the `gpu` resource. Each unit of it is a slot here, and the slots are dealt
out to the cards in turn. A job holds its slots as locks, which the system frees however it ends.
On a cluster the scheduler does all this.
"""

import json
import os
from pathlib import Path
from typing import IO

from nivp.pipeline import machine
from nivp.pipeline.task import STAMPS
from nivp.store import locks

# In a job's environment: the card of each slot, and how many slots the job has booked.
SLOTS_VARIABLE, BOOKED_VARIABLE = "NIVP_GPU_SLOTS", "NIVP_GPUS"


def offer(slots: int) -> None:
    """Tell the jobs of this workflow which cards there are. With one slot, a job sees them all."""
    os.environ.pop(SLOTS_VARIABLE, None)
    if slots > 1 and (cards := machine.cards()):
        os.environ[SLOTS_VARIABLE] = json.dumps([cards[k % len(cards)] for k in range(slots)])


def claim(folder: Path = STAMPS) -> list[IO[str]]:
    """Take free slots, and hide the other cards from this process.

    Returns:
        The locks. They last while these files are open, also in a program that replaces this one.
    """
    booked = int(os.environ.get(BOOKED_VARIABLE, 0))
    held: list[IO[str]] = []
    cards: list[str] = []
    for slot, card in enumerate(json.loads(os.environ.get(SLOTS_VARIABLE, "[]"))):
        if len(cards) == booked:
            break
        file = (folder / f"gpu.{slot}.lock").open("a")
        if locks.acquire(file, wait=False):
            os.set_inheritable(file.fileno(), True)
            held.append(file)
            cards.append(card)
        else:
            file.close()
    if cards:  # else jobs of a killed workflow hold every slot, and this one must share
        os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(dict.fromkeys(cards))
    return held
