"""A stored law that has no name is known again by its quantiles, whatever their last digits."""

import json

import pytest
from scipy import stats

import tandemlab as tl
from tandemlab.errors import FolderError
from tandemlab.storage.folder import same_model

# What version 0.2.0 stored for Normal(mu=20, sigma=5), truncated at 0.
RELEASED = """
    10.688519433338469 12.330604195615471 13.410802831398891 14.248926154129576 14.950606881102093
    15.564745208501959 16.118310377549882 16.627924983817348 17.104676572578853 17.55642546076774
    17.9890321125752 18.407064185055333 18.81423185966098 19.213672634844848 19.608149459718067
    20.00019847007573 20.392248702527922 20.786729246970157 21.18617640519556 21.59335342483204
    22.011398273504234 22.444021838784362 22.89579283463668 23.372573333433508 23.882226181950347
    24.435843109373902 25.05005413598596 25.75184306124681 26.590143185636634 27.67068319881375
    29.313729649476365
"""


def line_of(law):
    customers = tl.Customers(arrival_rate=5, reservation_price=law, prices=[0.5, 20])
    return tl.Line(stations=[{"rate": 8, "buffer": 2}] * 2, customers=customers)


def described(model):
    return model["customers"][0]["reservation_price"]


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="this SciPy has no such classes")
def test_a_truncated_law_is_the_one_that_was_stored():
    line = line_of(stats.truncate(stats.Normal(mu=20, sigma=5), lb=0))
    stored = line.to_dict()
    described(stored)["quantiles"] = [float(word) for word in RELEASED.split()]
    assert same_model(stored, line)
    assert not same_model(stored, line.replace({"stations.1.rate": 8 + 1e-12}))


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="this SciPy has no such classes")
def test_the_median_between_two_humps_is_scipys_as_it_was_stored():
    law = stats.Mixture([stats.truncate(stats.Normal(mu=mu, sigma=2), lb=0) for mu in (15, 60)])
    assert described(line_of(law).to_dict())["quantiles"][15] == law.iccdf(0.5)


@pytest.mark.parametrize(
    ("file", "call"),
    [
        ("result.json", tl.optimize),
        ("sweep.json", lambda line, out: tl.sweep(line, {"stations.1.rate": [7, 8]}, out=out)),
    ],
)
def test_a_folder_is_refused_only_for_other_quantiles(file, call, tmp_path):
    line = line_of(stats.rv_discrete(values=([0.7, 1.1], [0.5, 0.5]))(loc=0.1))

    def again_with(quantiles):
        record = json.loads((tmp_path / file).read_text())
        described(record["model"])["quantiles"] = quantiles
        (tmp_path / file).write_text(json.dumps(record))
        call(line, out=tmp_path)

    call(line, out=tmp_path)
    again_with([0.7999999999999999] * 15 + [1.2000000000000002] * 16)  # as version 0.2.0 stored them
    for other in ([0.80001] * 15 + [1.2] * 16, [0.8] * 15, ["0.8"] * 31, None):
        with pytest.raises(FolderError, match="another model"):
            again_with(other)
