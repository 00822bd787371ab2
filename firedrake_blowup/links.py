"""Walking around the link of a vertex or an edge, with no loop over cells."""

import numpy as np

from .parallel import Sharing, count


def walk_links(start: np.ndarray, ports: Sharing, transitions: np.ndarray) -> np.ndarray:
    """Carry a frame from the ``start`` items to all others around a vertex or an edge.

    Items have ports, on the last axis of ``ports.numbers``, and two items that share a port are
    neighbours. The orthogonal ``transitions`` take an item's frame to each of its ports. An item that
    cannot be reached gets a zero frame.
    """
    size = transitions.shape[-1]
    frames = start[..., None, None] * np.eye(size)
    reached, front = start.copy(), start
    while count(ports.comm, front):
        sent = np.zeros(transitions.shape)
        sent[front] = transitions[front] @ frames[front][:, None]
        heard = np.empty_like(sent)
        for i, j in np.ndindex(size, size):
            heard[..., i, j] = ports.sum(sent[..., i, j])
        open_ports = np.count_nonzero(heard, axis=(-2, -1)) > 0
        front = open_ports.any(axis=-1) & ~reached
        chosen = (*np.nonzero(front), open_ports[front].argmax(axis=-1))
        frames[front] = transitions[chosen].mT @ heard[chosen]
        reached |= front
    return frames
