import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def blobs():
    """Generated: three groups of uneven size and spread, which k-means leaves unbalanced."""
    rng = np.random.default_rng(1)
    return np.vstack(
        [
            rng.normal(at, spread, (size, 2))
            for at, spread, size in [(0, 2.0, 400), (6, 1.0, 150), ((7, -3), 0.5, 50)]
        ]
    )


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command in a scratch folder. An uncaught exception fails the test."""
    from click.testing import CliRunner

    from cbopt.cli import main

    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, code=0, stdin=None):
        outcome = CliRunner().invoke(
            main, list(map(str, arguments)), input=stdin, catch_exceptions=False
        )
        assert outcome.exit_code == code, outcome.output
        return outcome

    return invoke
