"""Systematic resampling of one rank's share of the particles.

Offspring of the particles before cumulative weight c fill the global slots before `_slot(c)`. That is a
rising function of an exact integer, so all ranks agree on it, and ancestors come out sorted.
"""

from pmsossm.kernels.layout import (
    COPIES_FIELD,
    ORIGIN_FIELD,
    PARENT_FIELD,
    RESAMPLE_STREAM,
    ROWS_FIELD,
    Doubles,
    Integers,
    Reals,
)
from pmsossm.kernels.vector.functions import inline
from pmsossm.kernels.vector.lanes import (
    as_bits,
    as_signed,
    convert_like,
    gather,
    lane_count,
    lane_numbers,
    leading_zeros,
    load8,
    load_like,
    load_register,
    lowest_bit,
    mask_bits,
    offset_by,
    row_width,
    running_maximum,
    select,
    store,
)
from pmsossm.kernels.vector.random import fill_uniforms
from pmsossm.kernels.vector.shortcuts import can_permute, permute


@inline
def _slot(cumulative: int, total: int, density: float, shift: float, size: int) -> int:
    return size if cumulative == total else min(int(cumulative * density + shift), size)


@inline
def _column(particles: Reals, rows: int, index: int) -> Reals:
    lane = index & (row_width(particles) - 1)
    return offset_by(particles, (index - lane) * rows + lane)


def plan_offspring(
    particles: Reals,
    rows: int,
    weight: Integers,
    origin: Integers,
    totals: Integers,
    starts: Integers,
    rank: int,
    ranks: int,
    seed: int,
    draws: Reals,
    ends: Integers,
    outbox: Doubles,
    plan: Integers,
    step: int,
) -> int:
    """Fill `ends` with the slot after each particle's last child, and pack those with children elsewhere.

    Returns the number of messages. Each is a row of `plan`: the peer, the first record in the outbox or
    inbox, the records sent (-1 to receive), and the slots that it fills. `plan` starts with the range of
    this rank's own slots that its own particles fill.
    """
    size, first, last = starts[ranks], starts[rank], starts[rank + 1]
    fill_uniforms(draws, 1, seed, RESAMPLE_STREAM, step, 0)
    shift, total, before = float(draws[0]), 0, 0
    for peer in range(ranks):
        before += totals[peer] if peer < rank else 0
        total += totals[peer]
    density = size / total
    begin = end = _slot(before, total, density, shift, size)
    for index in range(last - first):
        before += weight[index]
        end = _slot(before, total, density, shift, size)
        ends[index] = end
    plan[0], plan[1] = (
        min(max(begin, first), last) - first,
        min(max(end, first), last) - first,
    )

    messages, packed, index, cumulative = 0, 0, 0, 0
    for peer in range(ranks):
        low = max(_slot(cumulative, total, density, shift, size), first)
        cumulative += totals[peer]
        high = min(_slot(cumulative, total, density, shift, size), last)
        if peer != rank and low < high:
            row = offset_by(plan, 2 + 4 * messages)
            row[0], row[1], row[2], row[3] = peer, low - first, -1, high - low
            messages += 1
        low, high = max(begin, starts[peer]), min(end, starts[peer + 1])
        if peer != rank and low < high:
            row = offset_by(plan, 2 + 4 * messages)
            row[0], row[1], row[3] = peer, packed, high - low
            while low < high:
                while ends[index] <= low:
                    index += 1
                record, source = (
                    offset_by(outbox, packed * (ROWS_FIELD + rows)),
                    _column(particles, rows, index),
                )
                record[COPIES_FIELD] = min(ends[index], high) - low
                record[PARENT_FIELD], record[ORIGIN_FIELD] = (
                    first + index,
                    origin[index],
                )
                for number in range(rows):
                    record[ROWS_FIELD + number] = source[number * row_width(particles)]
                low = ends[index]
                packed += 1
            row[2] = packed - row[1]
            messages += 1
    return messages


@inline
def _copy_from_later(particles: Reals, rows: int, source: Integers, base: int, later: bool) -> None:
    """Fill the lanes of the register at `base` whose source lies after them, or else those before them."""
    like, width = load_register(particles, 0), row_width(particles)
    size = lane_count(like)
    sources, slots = load_like(source, base, like), as_signed(lane_numbers(like) + base)
    moving = sources > slots if later else sources < slots
    order = convert_like(sources & (size - 1), as_bits(like))
    target, pending = _column(particles, rows, base), mask_bits(moving)
    if pending and not can_permute(like):
        chosen = select(moving, sources, slots)
        offsets = (chosen & -width) * rows + (chosen & (width - 1))
        for at in range(0, rows * width, width):
            store(target, at, gather(offset_by(particles, at), offsets))
        return
    while pending:
        # Two registers at a time, the nearest first: it may be this very one.
        near = source[base + (lowest_bit(pending) if later else 63 - leading_zeros(pending))] & -size
        from_near = moving & ((sources & -size) == near)
        rest = pending & ~mask_bits(from_near)
        pending = rest if rest else pending
        far = source[base + (lowest_bit(pending) if later else 63 - leading_zeros(pending))] & -size
        from_far = moving & ((sources & -size) == far)
        a, b = _column(particles, rows, near), _column(particles, rows, far)
        for at in range(0, rows * width, width):
            value = select(from_near, permute(load_register(a, at), order), load_register(target, at))
            store(target, at, select(from_far, permute(load_register(b, at), order), value))
        pending = rest & ~mask_bits(from_far)


def copy_own_offspring(
    particles: Reals,
    rows: int,
    origin: Integers,
    log_weight: Doubles,
    first: int,
    count: int,
    ends: Integers,
    source: Integers,
    plan: Integers,
    parent: Integers,
) -> None:
    """Fill the slots whose ancestors are on this rank, in place, and make all weights equal."""
    low, high = plan[0], plan[1]
    size = lane_count(load_register(particles, 0))
    for slot in range(count):
        log_weight[slot] = 0.0
    for slot in range(low, high + 16):
        source[slot] = 0
    # Without a branch to mispredict: mark where each ancestor's run ends, and carry the marks along.
    for index in range(count):
        source[min(max(ends[index] - first, low), high)] = index + 1
    carried = 0
    for slot in range(low, high, 8):
        marks = running_maximum(load8(source, slot))
        store(source, slot, select(marks > carried, marks, carried))
        carried = source[slot + 7]
    for slot in range(low & -size, low):
        source[slot] = slot
    for slot in range(high, high + 16):
        source[slot] = slot
    for slot in range(low, high):
        parent[slot], ends[slot] = first + source[slot], origin[source[slot]]
    for slot in range(low, high):
        origin[slot] = ends[slot]
    # Ancestors are sorted, so neither pass overwrites a particle that is still needed.
    for base in range(low & -size, high, size):
        _copy_from_later(particles, rows, source, base, True)
    for base in range((high - 1) & -size, (low & -size) - 1, -size):
        _copy_from_later(particles, rows, source, base, False)


def unpack_offspring(
    particles: Reals,
    rows: int,
    origin: Integers,
    inbox: Doubles,
    parent: Integers,
    slot: int,
    slots: int,
) -> None:
    """Fill `slots` slots from the records that arrived for `slot` onwards."""
    record, end = offset_by(inbox, slot * (ROWS_FIELD + rows)), slot + slots
    while slot < end:
        for _ in range(int(record[COPIES_FIELD])):
            target = _column(particles, rows, slot)
            for number in range(rows):
                target[number * row_width(particles)] = record[ROWS_FIELD + number]
            parent[slot], origin[slot] = (
                int(record[PARENT_FIELD]),
                int(record[ORIGIN_FIELD]),
            )
            slot += 1
        record = offset_by(record, ROWS_FIELD + rows)
