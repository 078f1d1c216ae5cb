"""The SHARON reactor, and quick versions of the benchmarks that run `srams`."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from methods import srams, tep
from weirwatch.agent.demo.plants.srams import scene
from weirwatch.agent.settings.load import load_site
from weirwatch.drivers.sim.plant import record
from weirwatch.drivers.sim.sharon import Sharon


def test_the_reactor_conserves_nitrogen_and_makes_half_of_it_nitrite():
    means = dict(zip(Sharon.tags, record(Sharon(0), 2000)[1].mean(axis=0), strict=True))
    assert means["nh4"] + means["no2"] + means["no3"] == pytest.approx(means["nh4_in"], rel=0.01)
    assert means["no2"] / means["nh4_in"] == pytest.approx(0.5, abs=0.05)
    assert means["no3"] < 0.05 * means["nh4_in"]


def test_paper_mode_names_the_paper_s_faults():
    trials = [srams.trial("paper", srams.simulate(seed)) for seed in range(200, 208)]
    for scenario in (*srams.PUBLISHED_DELAYS, "double"):
        found = [each.diagnoses[scenario] for each in trials]
        assert sum(each.typed for each in found) >= 6, scenario
        assert np.nanmedian([each.delay for each in found]) <= (10 if scenario == "drift" else 2)
    assert np.mean([each.blamed for each in trials]) < 0.01


def test_the_process_benchmark_gives_what_plain_pca_does():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(tep.COMPONENTS, 52))
    training, sound, faulty = rng.normal(size=(3, 300, tep.COMPONENTS)) @ mixing
    training, sound, faulty = (x + rng.normal(size=x.shape) for x in (training, sound, faulty))
    faulty[tep.ONSET :] += 0.7 * rng.normal(size=52) + 2.5 * mixing[0]
    mean, deviation = training.mean(axis=0), training.std(axis=0)
    _, strengths, loadings = np.linalg.svd((training - mean) / deviation)
    scores = (np.array([sound, faulty]) - mean) / deviation @ loadings.T
    t2 = np.sum((scores / strengths)[..., : tep.COMPONENTS] ** 2, axis=2)
    q = np.sum(scores[..., tep.COMPONENTS :] ** 2, axis=2)
    missed = [f"{np.mean(x[1, tep.ONSET :] <= np.sort(x[0])[-10]):.3f}" for x in (t2, q)]
    assert [row.measured for row in tep.paper_results(training, sound, [faulty])[::2]] == missed


def test_the_demo_s_probes_fail_as_its_script_says():
    shown = scene(300)
    story, wrong = sorted(shown.script), []
    for _ in range(300):
        scan = shown.plant.scan()
        if np.any(np.abs(scan.readings - scan.truth) > shown.history.rows.std(axis=0) * 2):
            wrong.append(np.searchsorted(story, shown.plant.time_ns, side="right"))
    assert set(wrong) == {1, 3, 5, 7, 9}


def test_the_example_site_has_the_reactor_s_tags():
    site = load_site(Path(str(files("weirwatch.config") / "srams.yaml")))
    assert site.detectors["reactor"].tag_names() == Sharon.tags
