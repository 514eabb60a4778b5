"""A run asks for one batch after another, and is made again from what it decided and was given."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from qiskit_cluster.backends.simulator.outcomes import Simulator
from qiskit_cluster.batch import Batch
from qiskit_cluster.plan.term_map import TermMap
from qiskit_cluster.run import trials
from qiskit_cluster.run.tasks import Decisions

from ..circuits import SIGMAS, chain, ghz, uncut
from .steps import new_run, planned

CIRCUIT = chain(6)


def finish(run):
    """Return the answer, and each batch with its outcomes."""
    simulator, rounds, step = Simulator(np.random.SeedSequence(2)), [], run.step()
    while isinstance(step, Batch):
        rounds.append((step, simulator.execute(step)))
        step = run.step(rounds[-1][1])
    return step.answers[0], rounds


def test_the_steps_lead_to_the_uncut_value():
    answer, rounds = finish(new_run(*planned((CIRCUIT, "Z" * 6), 3, 0.02)))
    assert abs(answer.data.evs - uncut(CIRCUIT, "Z" * 6)) < SIGMAS * answer.data.stds < 0.12
    assert [batch.number for batch, _ in rounds] == list(range(answer.usage.rounds))
    requests = [request for batch, _ in rounds for request in batch.requests]
    assert sum(request.shots.sum() for request in requests) == answer.usage.shots
    assert max(request.fragment.width for request in requests) == 3


def test_an_exact_run_needs_no_batch():
    answer, rounds = finish(new_run(*planned((CIRCUIT, "Z" * 6), 3, 0)))
    assert not rounds and answer.data.evs == pytest.approx(uncut(CIRCUIT, "Z" * 6))


def test_a_run_is_restored_from_its_decisions_and_outcomes_whatever_the_rule_is_now(monkeypatch):
    call, plan = planned((CIRCUIT, "Z" * 6), 3, 0.02)
    answer, rounds = finish(new_run(call, plan, decisions := Decisions(are_kept=True)))
    monkeypatch.setattr(trials, "next_round", None)
    run = new_run(call, plan, Decisions(decisions.take_new()))
    step = run.step()
    for batch, outcomes in rounds:
        for asked, before in zip(step.requests, batch.requests, strict=True):
            assert asked.shots.tolist() == before.shots.tolist()
        step = run.step(outcomes)
    assert step.answers[0].data.evs == answer.data.evs


def test_a_plan_may_measure_other_terms_than_the_users():
    """On a GHZ state, XXYY is minus XXXX, so a plan for the latter can serve the former."""
    call, _ = planned((ghz(4), SparsePauliOp(["XXYY", "IIII"], [0.5, 2])), 2, 0.02)
    _, plan = planned((ghz(4), "XXXX"), 2, 0.02)
    plan = replace(plan, term_map=TermMap((sparse.csr_array([[-1.0]]),)))
    answer, _ = finish(new_run(call, plan))
    assert abs(answer.data.evs - 1.5) < SIGMAS * answer.data.stds < 0.12
    assert answer.metadata["bias_estimate"] is None
