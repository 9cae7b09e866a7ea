"""The inner loops of the lag window; `pmsossm.smoother.lag` explains the terms."""

import math

from pmsossm.kernels.layout import (
    INDEX_BITS,
    INDEX_MASK,
    Doubles,
    Integers,
    Reals,
    Singles,
)
from pmsossm.kernels.vector.functions import inline
from pmsossm.kernels.vector.lanes import (
    load16,
    offset_by,
    prefetch,
    row_width,
    store,
    to_double,
    to_single,
)


def remember(
    particles: Reals,
    rows: int,
    states: int,
    count: int,
    centre: Doubles,
    weight: Integers,
    origin: Integers,
    history: Singles,
    claims: Integers,
    slot: int,
    used: int,
) -> int:
    """Store the states' distances from their means, append this step's claims, and return their number."""
    width, skipped = row_width(particles), rows - states
    out = offset_by(history, slot * ((count + 15) & -16) * states)
    for index in range(0, count, 16):
        lane = index & (width - 1)
        here = offset_by(particles, (index - lane) * rows + lane)
        for state in range(states):
            value = to_double(load16(here, (skipped + state) * width)) - centre[skipped + state]
            prefetch(out, (index + 128) * states + 16 * state)
            store(out, index * states + 16 * state, to_single(value))
    # Running totals first, which needs no branch; then their differences.
    begin, total, index = used, 0, 0
    while index < count:
        if index + 16 <= count and origin[index] == origin[index + 16]:
            for lane in range(16):
                total += weight[index + lane]
        else:
            for at in range(index, min(index + 16, count)):
                total += weight[at]
                claims[2 * used], claims[2 * used + 1] = (
                    slot << INDEX_BITS | origin[at],
                    total,
                )
                used += origin[at] != origin[at + 1]
        index += 16
    for claim in range(used - 1, begin, -1):
        claims[2 * claim + 1] -= claims[2 * claim - 1]
    return used


def step_back(lines: Integers, first: int, parent: Integers, listed: int, stepping: int) -> int:
    """Move each line to its parent if `stepping`, merge those that meet, and return how many are left.

    A line is (particle, 2 x its lowest descendant), plus 1 if that descendant is the first of a rank.
    """
    kept, previous = 0, -1
    for index in range(listed):
        node, mark = lines[2 * index], lines[2 * index + 1]
        node = parent[node - first] if stepping else node
        lines[2 * kept], lines[2 * kept + 1] = node, mark
        kept += (node != previous) | (mark & 1)
        previous = node
    return kept


def keep_ancestors(
    lines: Integers,
    first: int,
    history: Singles,
    states: int,
    stride: int,
    ancestors: Integers,
    values: Singles,
    fields: int,
    listed: int,
    used: int,
    slot: int,
    age: int,
    ages: int,
) -> None:
    """Append the lines' states in `ages` slots, back from `slot`. `values` is `ancestors`, as singles."""
    for back in range(ages):
        past = offset_by(history, (slot - back) * stride)
        for index in range(listed):
            local = lines[2 * index] - first
            source = offset_by(past, (local & -16) * states + (local & 15))
            ancestors[used * fields] = (age + back) << INDEX_BITS | lines[2 * index + 1] >> 1
            for state in range(states):
                values[2 * used * fields + 2 + state] = source[16 * state]
            used += 1


@inline
def _owner(key: int, starts: Integers, rank: int, ranks: int) -> int:
    particle, low, high = key & INDEX_MASK, 0, ranks
    if starts[rank] <= particle < starts[rank + 1]:
        return rank
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if starts[middle] <= particle else (low, middle)
    return low


def count_leaving(
    starts: Integers, rank: int, ranks: int, fields: int, leaving: Integers, records: Integers, listed: int
) -> int:
    """Count the records of each other rank's particles, and return the sum."""
    total = 0
    for peer in range(ranks):
        leaving[peer] = 0
    for index in range(listed):
        owner = _owner(records[index * fields], starts, rank, ranks)
        if owner != rank:
            leaving[owner] += 1
            total += 1
    return total


def split_off(
    starts: Integers,
    rank: int,
    ranks: int,
    fields: int,
    leaving: Integers,
    places: Integers,
    records: Integers,
    listed: int,
    away: Integers,
) -> None:
    """Move those records to `away`, in the order of their ranks, and close up the rest."""
    kept = 0
    for peer in range(ranks):
        places[peer] = places[peer - 1] + leaving[peer - 1] if peer else 0
    for index in range(listed):
        owner = _owner(records[index * fields], starts, rank, ranks)
        if owner == rank:
            target, kept = offset_by(records, kept * fields), kept + 1
        else:
            target = offset_by(away, places[owner] * fields)
            places[owner] += 1
        for field in range(fields if kept <= index else 0):
            target[field] = records[index * fields + field]


def merge_in(records: Integers, fields: int, listed: int, arrived: Integers, arrivals: int) -> None:
    """Merge two lists that are sorted by key, into the first."""
    while arrivals:
        target = offset_by(records, (listed + arrivals - 1) * fields)
        if listed and records[(listed - 1) * fields] > arrived[(arrivals - 1) * fields]:
            listed -= 1
            source = offset_by(records, listed * fields)
        else:
            arrivals -= 1
            source = offset_by(arrived, arrivals * fields)
        for field in range(fields):
            target[field] = source[field]


def sum_claims(
    ancestors: Integers,
    values: Singles,
    fields: int,
    states: int,
    claims: Integers,
    ranges: Integers,
    largest: Doubles,
    sums: Integers,
    bits: int,
    slots: int,
    measuring: int,
) -> None:
    """When `measuring`, find each state's largest weight x value**2; then sum the terms, rounded against it.

    Each slot has a row of `ranges`: its claims, then its ancestors. For the sums, `largest` holds the inverse
    square roots. Terms are rounded origin by origin, which is the same on any number of ranks.
    """
    unit = 1.0 / (1 << bits)
    for slot in range(slots):
        top, out = (
            offset_by(largest, slot * states),
            offset_by(sums, slot * (2 * states + 1)),
        )
        stop, ancestor, last = (
            ranges[4 * slot + 1],
            ranges[4 * slot + 2],
            ranges[4 * slot + 3] - 1,
        )
        credit = 0
        for claim in range(ranges[4 * slot], stop):
            credit += claims[2 * claim + 1]
            if credit == 0 or (claim + 1 < stop and claims[2 * claim + 2] == claims[2 * claim]):
                continue
            origin = claims[2 * claim] & INDEX_MASK
            while ancestor < last and ancestors[(ancestor + 1) * fields] & INDEX_MASK <= origin:
                ancestor += 1
            own, weight = offset_by(values, 2 * ancestor * fields + 2), float(credit)
            if measuring:
                for state in range(states):
                    value = min(abs(float(own[state])), 1e38)
                    top[state] = max(top[state], weight * unit * value * value)
            else:
                out[2 * states] += credit
                for state in range(states):
                    value = min(max(float(own[state]), -1e38), 1e38) * top[state]
                    out[state] += math.floor(weight * value + 0.5)
                    out[states + state] += int(weight * value * value + 0.5)
            credit = 0
