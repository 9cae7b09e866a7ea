import pmsossm

MODEL = """
compartments.count = 2
parameters."gain[all]" = { value = 1.0 }
states."x[all]" = { drift = "gain - x", initial = 0, noise = 0.1 }
observations."y[all]" = { mean = "x", sd = 0.1 }
"""


def test_a_family_sets_all_its_members_and_a_member_wins(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    run = {"model": str(tmp_path / "model.toml"), "simulate": {"duration": 20, "interval": 0.5}}
    result = pmsossm.fit(run | {"smoother": {"particles": 32}}, tmp_path / "fit.h5")
    for changes, expected in [({"gain": 3}, [3, 3]), ({"gain_1": 5, "gain": 3}, [3, 5])]:
        (made,) = pmsossm.predict(result, parameters=changes).recordings
        assert [round(each[-1], 3) for each in made.observations.values()] == expected
