"""Put one device's rows in the order in which their packets were sent, as far as the log tells."""

import numpy as np

from taoi_gym import InputError
from taoi_lab.logs.unrolling import LATE

#: If the counter falls in more than this share of steps in the order of some times, they are none.
_ROUGH = 0.25


def groups(codes: np.ndarray) -> list[np.ndarray]:
    """The rows of each code, in order of first appearance."""
    if codes.min() == codes.max():
        return [np.arange(len(codes))]
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return sorted(parts, key=lambda rows: rows[0])


def fill_forward(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each unknown value as the last known one, or else as the first."""
    if known.all() or not known.any():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def mostly_falls(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps < 0).sum() > max(2 * (steps > 0).sum(), 1))


def in_order(counters: np.ndarray, times: np.ndarray, gateways: np.ndarray | None) -> np.ndarray:
    """Rows with a counter below 0 have none. Times lead only where the counters bear them out,
    since clocks are set back, and a column called time may hold a delay."""

    def falls(order: np.ndarray, by: int = 0) -> int:
        numbered = counters[order]
        return int((np.diff(numbered[numbered >= 0]) < -by).sum())

    order, timed = np.arange(len(counters)), ~np.isnan(times)
    numbered = counters[counters >= 0]
    if mostly_falls(numbered) or (mostly_falls(times[timed]) and not mostly_falls(-numbered)):
        order = order[::-1]
    if len(numbered) == len(counters) and (np.diff(counters[order]) > 0).all():
        return order
    parts = [] if gateways is None else groups(gateways[order])
    one_by_one = len(parts) > 1 and all(np.ptp(rows) == len(rows) - 1 for rows in parts)
    if timed.any():
        filled = fill_forward(times[order], timed[order])
        if not (backs := int((np.diff(filled) < 0).sum())):
            return order
        by_time = order[np.argsort(filled, kind="stable")]
        smooth = falls(by_time) < falls(order) + backs and falls(by_time) <= _ROUGH * len(order)
        if smooth or (one_by_one and falls(by_time, LATE) <= falls(order, LATE)):
            return by_time
    if one_by_one and falls(order) > sum(falls(order[rows]) for rows in parts):
        if any(falls(order[rows], LATE) for rows in parts):
            raise InputError(
                "the rows are listed gateway by gateway and the counter starts again, so without "
                "times the gateways' packets cannot be matched"
            )
        return order[np.argsort(fill_forward(counters[order], counters[order] >= 0), kind="stable")]
    return order
