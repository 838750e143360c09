from planner.book.position import Position
from planner.book.times import HOUR
from planner.plan.options import SolveOptions
from planner.replay.run import replay
from planner.replay.scene import set_scene
from tests.loop.books import UTC


def scene_of(book, traffic, history=None, *, every=6 * HOUR, delivered=(), **more):
    past = None if history is None else history.lazy()
    position = Position(book, dict(delivered))
    return set_scene(position, past, traffic.lazy(), every=every, zone=UTC, **more)


def replayed(book, traffic, history=None, *, seed=0, spot_weight=0.0, **more):
    scene = scene_of(book, traffic, history, **more)
    return replay(scene, SolveOptions(spot_weight=spot_weight), seed=seed)
