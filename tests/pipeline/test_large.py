"""A set too large for one graph: its volume is fitted on a sample and applied to the rest."""

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from smhdenoise.estimators.volume.judging import decoys_of_a_kind
from smhdenoise.pipeline.filter.handing_on import SingleFilter
from smhdenoise.pipeline.reconstruct.structure import structure_of
from smhdenoise.pipeline.spca.probe import draw_split
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.simulation import phantom, simulate

PICKS = {"n": 1200, "box": 32, "snr": 1, "ctf": True, "shift": 0.02, "seed": 1}


@pytest.fixture(scope="module")
def stack():
    return simulate(**PICKS, second_state=0.3, empty=0.1)


@pytest.fixture(scope="module")
def large(denoised, stack):
    return denoised(stack.particles(), graph_size=500)


def rest_of(result):
    return ~Store(result.groups["filter"]).sets[0].sampled


def test_only_a_sample_from_all_over_the_set_gets_a_graph(large):
    rest, (graph,) = rest_of(large), Store(large.groups["harmonics"]).sets[0].graphs
    assert (~rest).sum() == 500 and not rest[graph.members].any()
    assert np.abs(rest.reshape(4, -1).mean(axis=1) - rest.mean()).max() < 0.1


def test_the_rest_are_denoised_scored_and_placed_like_the_sample(large, stack):
    rest, particles = rest_of(large), stack.projections.any(axis=(1, 2))
    own, others = (large.snr(stack.projections, particles & rows) for rows in (~rest, rest))
    assert others > own - 0.5 and not large.warnings
    assert ((large.scores > 0.5) == particles)[rest].mean() > 0.97
    first = structure_of(Store(large.groups["filter"])).coordinates[:, 0]
    groups = [first[rest & particles & (stack.states == state)] for state in (1, 2)]
    assert abs(mannwhitneyu(*groups).statistic / len(groups[0]) / len(groups[1]) - 0.5) > 0.45


@pytest.mark.parametrize("method", ["adaptive", "truncate"])
def test_without_a_volume_all_get_graphs_after_all(denoised, large, stack, method, monkeypatch):
    """The filter is told only once the sample's graph has been made."""
    monkeypatch.setattr("smhdenoise.pipeline.filter.stage.volume_wanted", lambda *_: False)
    late, told = large.again(method=method), large.again(method=method, volume=False)
    assert (late.found("graphs", "harmonics"), told.found("graphs", "harmonics")) == (1, 3)
    assert late.snr(stack.projections) > told.snr(stack.projections) - 0.2


def test_so_they_do_if_no_volume_is_found(large, stack, monkeypatch):
    monkeypatch.setattr("smhdenoise.pipeline.volumes.step.fit_volume", lambda *_: None)
    failed, told = large.again(), large.again(volume=False)
    assert "No volume explains" in failed.warnings
    assert failed.snr(stack.projections) > told.snr(stack.projections) - 0.2


def test_the_rest_of_a_mixture_get_their_classes(denoised):
    mixture = simulate([phantom(32, seed=0), phantom(32, seed=5)], **PICKS)
    result = denoised(mixture.particles(), graph_size=700, poses=False)
    classes, rest = structure_of(Store(result.groups["filter"])).classes, rest_of(result)
    same = (classes - 1 == mixture.molecules)[rest].mean()
    assert set(classes) - {0} == {1, 2} and max(same, 1 - same) > 0.95


@pytest.mark.parametrize(
    ("evidence", "counts"), [(20, [200, 200, 500, 1000, 2000]), (500, [200, 200, 200, 1000, 2000])]
)
def test_the_decoys_grow_with_the_set_and_faint_picks_get_more(evidence, counts):
    sizes = 500, 4000, 20_000, 100_000, 1_000_000
    assert [decoys_of_a_kind(n, evidence) for n in sizes] == counts


def test_the_held_out_picks_come_from_the_whole_set():
    split, probed = draw_split(np.ones(400_000, bool), np.random.default_rng(0))
    for rows in (np.flatnonzero(split.held_out), probed):
        assert np.bincount(rows // 100_000, minlength=4).min() > 0.2 * len(rows)


def test_so_does_the_graph_on_which_the_filter_is_fitted(large):
    one = Store(large.again(volume=False).groups["harmonics"]).sets[0]
    members = [graph.members for graph in one.graphs]
    assert np.bincount(members[0] // 300, minlength=4).min() > 0.18 * len(members[0])
    assert sorted(np.concatenate(members)) == list(np.flatnonzero(one.presence > 0.5))
    assert max(map(len, members)) <= 500


def test_further_picks_meet_the_graph_by_the_distance_of_its_run(denoised):
    picks = simulate(n=400, box=24, snr=0.5)
    result = denoised(picks.particles(), volume=False, landmarks=0, distance="plain")
    one = Store(result.groups["filter"]).sets[0]
    metric = SingleFilter.of(one, one.fitted.nodes).metric
    assert (metric.weights == 1).all() and one.fitted.nodes.points.shape[1] == len(metric.m)
    assert result.applied(picks.particles()).snr(picks.clean) > result.snr(picks.clean) - 1
