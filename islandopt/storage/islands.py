"""Between the records and snapshots that a run works with, and their stored forms."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ..algorithms import ALGORITHMS, Algorithm
from ..islands.messages import Order
from ..islands.snapshots import Allotment, AskTellState, PipelineState, SavedIslands, Slot, Snapshot
from ..kernels.records import Counters, Levels, Limits, Migrants, Record, Routing, Scores
from ..support.errors import CheckpointError
from ..trials.purposes import Purpose
from . import schema

Kind = TypeVar("Kind", bound=Record)

_FIELDS = {Counters: schema.COUNTERS, Levels: schema.LEVELS, Limits: schema.LIMITS, Routing: schema.ROUTING}


def store_table(record: Record) -> schema.Table:
    names = _FIELDS[type(record)]
    table = np.empty(record.array.shape[:-1], [(name, record.DTYPE) for name in names])
    for name in names:
        table[name] = getattr(record, name)
    return table


def load_table(kind: type[Kind], table: schema.Table) -> Kind:
    record = kind(np.zeros((*table.shape, kind.WIDTH), kind.DTYPE))
    for name in _FIELDS[kind]:
        setattr(record, name, table[name] if name in (table.dtype.names or ()) else schema.OPTIONAL_FIELDS[name])
    return record


def store_migrants(migrants: Migrants | None) -> schema.Migrants | None:
    return (
        None if migrants is None else schema.Migrants(migrants.x, migrants.scores.array, store_table(migrants.routing))
    )


def load_migrants(stored: schema.Migrants | None) -> Migrants | None:
    return None if stored is None else Migrants(stored.x, Scores(stored.scores), load_table(Routing, stored.routing))


def store_islands(saved: SavedIslands) -> list[schema.Island]:
    return [_store_island(index, snapshot) for index, snapshot in saved.snapshots.items()]


def store_order(order: Order) -> schema.Order:
    return schema.Order(
        serial=order.serial,
        epoch=order.epoch,
        islands=order.islands,
        limits=store_table(order.limits),
        migrants=store_migrants(order.migrants),
        elites=order.elites,
        record=order.record,
    )


def _load_order(stored: schema.Order) -> Order:
    limits, migrants = load_table(Limits, stored.limits), load_migrants(stored.migrants)
    return Order(stored.serial, stored.epoch, stored.islands, limits, migrants, stored.elites, stored.record)


_SLOT = ("number", "island", "row", "migrant", "repeat")
_AS_THEY_ARE = ("entered", "handed_out", "clocks", "repeats", "residuals", "told", "received", "now")


def store_pipeline(state: PipelineState) -> schema.Pipeline:
    fields = {name: getattr(state, name) for name in _AS_THEY_ARE}
    fields |= {name: [getattr(slot, name) for slot in state.slots] for name in _SLOT}
    fields["due"] = [slot.due for slot in state.slots]
    fields["purposes"] = [slot.purpose and list(slot.purpose) for slot in state.slots]
    allotment = schema.Allotment(**vars(state.allotment)) if state.allotment else None
    return schema.Pipeline(**fields, x=np.array([slot.x for slot in state.slots]), allotment=allotment)


def _load_pipeline(stored: schema.Pipeline) -> PipelineState:
    columns = *(getattr(stored, name) for name in _SLOT), stored.x, stored.due or [0.0] * len(stored.x)
    slots = [Slot(*row) for row in zip(*columns, strict=True)]
    for slot, purpose in zip(slots, stored.purposes or (), strict=False):
        slot.purpose = purpose and Purpose(*purpose)
    allotment = Allotment(**vars(stored.allotment)) if stored.allotment else None
    return PipelineState(**{name: getattr(stored, name) for name in _AS_THEY_ARE}, slots=slots, allotment=allotment)


def _store_island(index: int, snapshot: Snapshot) -> schema.Island:
    arrays, state = dict(snapshot.arrays), snapshot.ask_tell
    return schema.Island(
        index=index,
        counters=store_table(snapshot.counters),
        levels=store_table(Levels(arrays.pop("level"))),
        arrays=arrays,
        migrants=store_migrants(snapshot.migrants),
        ask_tell=None if state is None else schema.AskTell(**vars(state)),
    )


def load_islands(checkpoint: schema.Checkpoint, algorithms: Sequence[Algorithm]) -> SavedIslands:
    islands = {island.index: _load_island(island, algorithms[island.index]) for island in checkpoint.islands}
    pipeline = _load_pipeline(checkpoint.pipeline) if checkpoint.pipeline else None
    return SavedIslands(islands, list(map(_load_order, checkpoint.orders)), pipeline=pipeline)


def _load_island(stored: schema.Island, algorithm: Algorithm) -> Snapshot:
    state = stored.ask_tell
    if type(algorithm) in ALGORITHMS.values():  # a user's own algorithm has no schema but its code
        known = {*schema.ISLAND_ARRAYS.split(), *schema.ALGORITHM_STATE[algorithm.name].split(), *vars(algorithm)}
        known.update(schema.OF_OTHER_FORMS.get(algorithm.name, "").split())
        if unknown := {*stored.arrays, *(state.attributes if state else ())} - known:
            raise CheckpointError(f"the stored state of {algorithm.name} has {sorted(unknown)}, which its schema lacks")
    return Snapshot(
        counters=load_table(Counters, stored.counters),
        arrays={**stored.arrays, "level": load_table(Levels, stored.levels).array},
        migrants=load_migrants(stored.migrants),
        ask_tell=None if state is None else AskTellState(**vars(state)),
    )
