"""The filter run one update ahead, against the same steps taken in turn."""

import itertools
import threading
from dataclasses import replace

import pytest

from ionocast.config.pipeline import ModelSettings, PipelineSettings
from ionocast.offline import all_products
from ionocast.packing import pack
from ionocast.pipeline import Pipeline
from ionocast.pipeline.filtering import NetworkFilter
from ionocast.products import Alert, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.simulation.disturbances import PlasmaBubble
from ionocast.simulation.errors import BROADCAST_ERRORS
from tests.support.runs import HOUR_S, START_S, STATIONS, USERS, between, generator, tracked

# Steps of one update, of several, and ones that end between updates
ENDS_S = [0, 300, 600, 900, 1500, 1590, 1800, 1890, 2190, 2400, 2700, 3000, 3300, 3420]


@pytest.fixture(scope="module")
def source():
    return generator(STATIONS + USERS[:1], [PlasmaBubble(START_S + 2460, -15, -53)], errors=BROADCAST_ERRORS)


@pytest.fixture(scope="module")
def steps(source):
    joining, leaving, late, *others = (replace(batch, slips=1) for batch in tracked(source, 1))
    others += between(joining, START_S + 660, START_S + HOUR_S), between(leaving, 0, START_S + 2760)
    return [
        (
            START_S + end_s,
            [between(late, START_S + start_s - 30, START_S + end_s - 30)]
            + [between(batch, START_S + start_s, START_S + end_s) for batch in others],
        )
        for start_s, end_s in itertools.pairwise(ENDS_S)
    ]


def pipeline_for(source, **model):
    pipeline = Pipeline(PipelineSettings(monitors=[USERS[0].name], model=ModelSettings(**model)))
    pipeline.use_orbits(source.orbits(START_S, START_S + HOUR_S))
    return pipeline


def stored(pipeline, products):
    """Each product, and the whole state wherever a checkpoint may be taken."""
    return [
        (type(one), pack(one), None if isinstance(one, SatelliteCorrections) else pipeline.checkpoint())
        for one in products
    ]


@pytest.mark.parametrize("model", [{}, {"renewal_s": 600, "biases": "per-station", "degree": 6}], ids=str)
def test_products_and_checkpoints_are_the_same_bytes(source, steps, model, monkeypatch):
    in_turn, ahead = pipeline_for(source, **model), pipeline_for(source, **model)
    threads, renew = [], NetworkFilter.renew
    expected = stored(in_turn, all_products(in_turn, steps))
    monkeypatch.setattr(NetworkFilter, "renew", lambda *given: threads.append(threading.get_ident()) or renew(*given))
    assert stored(ahead, ahead.products_of(steps)) == expected
    assert {kind for kind, *_ in expected} == {Update, Alert, SatelliteCorrections}
    assert sum(one != threading.get_ident() for one in threads) == 5


def test_a_run_that_is_given_up_leaves_no_thread_and_can_go_on_in_turn(source, steps):
    in_turn, ahead, threads = pipeline_for(source), pipeline_for(source), threading.active_count()
    next(products := ahead.products_of(steps))
    products.close()
    assert threading.active_count() == threads
    for pipeline, rest in ((in_turn, steps[:3]), (ahead, steps[1:3])):
        list(all_products(pipeline, rest))
    assert ahead.checkpoint() == in_turn.checkpoint()


def test_a_failure_in_the_thread_reaches_the_caller(source, steps, monkeypatch):
    renew, own = NetworkFilter.renew, threading.get_ident()
    monkeypatch.setattr(NetworkFilter, "renew", lambda *given: renew(*given) if threading.get_ident() == own else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        list(pipeline_for(source).products_of(steps))
