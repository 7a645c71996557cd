"""If these fail, a change has broken users' stored runs. Mend the change, not the archive.

A newer method may take the remaining steps of a stopped run, so its end is compared with the true
solution and not with the release's bits.
"""

import tarfile

import numpy as np
import pytest
import xarray
import yaml
from make_second_release import ARCHIVE, RUNS, STOPS
from scipy.special import ndtr
from stage_jobs import Jobs

import nivp

END = 0.4
# The runs' tolerance. The smallest network missed it in the release too, with 2.5e-3.
ALLOWED = dict.fromkeys(RUNS, 1e-3) | {"mlp_logarithm": 5e-3}


def call_and_wave(S, x):
    """Black and Scholes's call, and the mean of 5 cos x under Ornstein and Uhlenbeck's process."""
    spread, discount = 0.2 * np.sqrt(END), np.exp(-0.05 * END)
    d = np.log(S / (100 * discount)) / spread + spread / 2
    variance = 0.125 * -np.expm1(-2 * END)
    wave = 5 * np.cos(x * np.exp(-END)) * np.exp(-variance / 2)
    return S * ndtr(d) - 100 * discount * ndtr(d - spread) + discount * wave


def american_put(S, steps=1500):
    """By the binomial tree of Cox, Ross and Rubinstein."""
    up, growth = np.exp(0.3 * np.sqrt(END / steps)), np.exp(0.05 * END / steps)
    p = (growth - 1 / up) / (up - 1 / up)
    prices = S[:, None] * up ** np.arange(-steps, steps + 1, 2)
    value = np.maximum(100 - prices, 0)
    for _ in range(steps):
        prices = prices[:, :-1] * up
        value = np.maximum((p * value[:, 1:] + (1 - p) * value[:, :-1]) / growth, 100 - prices)
    return value[:, 0]


# Where the solver ends.
TRUTHS = {
    "train_real": lambda x, y, z: (
        np.exp(-END) * np.sin(x) + np.exp(-2 * END) * np.cos(y) * np.sin(z) + 1
    ),
    "train_complex": lambda x, y: np.exp(
        -((x - np.cos(END)) ** 2 + y**2) / 2 + 1j * (np.sin(2 * END) / 4 - x * np.sin(END) - END)
    ),
    "train_terminal": call_and_wave,
    "train_poisson": lambda x, v: 1 + np.exp(-END) * np.cos(x) * (1 + v**2),
    "mlp_linearised": lambda x: 1 + np.exp(-END) * np.sin(x),
    "mlp_logarithm": lambda *x: np.exp(-sum(a**2 for a in x) / (2 + 2 * END)) / (1 + END) ** 2,
    "product_bound": american_put,
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory, compiled):
    """(run, "finished" or the job that was stopped) -> that run, planned by today's code."""
    root = tmp_path_factory.mktemp("second_release")
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(root, filter="data")

    def jobs(name, state):
        keys = yaml.safe_load((root / name / state / "config.yaml").read_text())["runs"]["run"]
        return Jobs(root / name / state / "run", keys, compiled)

    return jobs


def scattered(solution, count):
    low, high = np.array(list(solution.domain.values())).T
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def true_error(name, folder):
    solution = nivp.load(folder)
    points = scattered(solution, 40 if len(solution.domain) == 1 else 4000)
    t = 0 if "terminal" in RUNS[name]["problem"] else END
    truth = TRUTHS[name](*points.T)
    return np.linalg.norm(solution(points, t)[solution.fields[0]] - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_opens_whole_and_nothing_is_run_again(stored, name):
    jobs = stored(name, "finished")
    assert jobs.due() == ["report"]
    solution, saved = nivp.load(jobs.folder), xarray.load_dataset(jobs.folder / "solution.nc")
    assert solution.times == pytest.approx([0, 0.1, 0.2, 0.3, 0.4])
    assert solution.error_estimate == pytest.approx(jobs.metrics()["error_estimate"])
    assert true_error(name, jobs.folder) < ALLOWED[name]
    if len(solution.domain) > 3:  # solution.nc then has slices, and no grid
        return
    points = np.stack(np.meshgrid(*(saved[x] for x in solution.domain), indexing="ij"), axis=-1)
    for index, t in enumerate(solution.times):
        for field, values in solution(points, t).items():
            kept = saved[field] if field in saved else saved.psi_real + 1j * saved.psi_imag
            np.testing.assert_allclose(values, kept[index], rtol=0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_answers_questions_and_gets_its_report(stored, name):
    jobs = stored(name, "finished")
    solution = nivp.load(jobs.folder)
    field, points = solution.fields[0], scattered(solution, 4000)
    lengths = np.ptp(list(solution.domain.values()), axis=1)
    squares = np.prod(lengths) * abs(solution(points, 0.2)[field]) ** 2
    noise = squares.std() / np.sqrt(len(points))
    assert abs(solution.integrate(f"abs({field})^2", 0.2) - squares.mean()) < 4 * noise
    inner, shift = points.mean(axis=0, keepdims=True), 1e-5 * np.diag(lengths)
    ahead, behind = (solution(inner + sign * shift, 0.2)[field] for sign in (1, -1))
    slopes = (ahead - behind) / (2 * np.diag(shift))
    np.testing.assert_allclose(solution.gradient(inner, 0.2)[field][0], slopes, atol=1e-5)
    ending = jobs.run("report")
    assert ending.status == 0, ending.err


@pytest.mark.slow
@pytest.mark.parametrize(("name", "job"), [(name, job) for name in RUNS for job in STOPS[name]])
def test_a_stopped_run_goes_on_to_the_right_answer(stored, name, job):
    jobs = stored(name, job)
    assert jobs.due()[0] == job
    assert "resuming from saved progress" in jobs.finish()[job].out
    assert true_error(name, jobs.folder) < ALLOWED[name]
    metrics = jobs.metrics()
    assert metrics["reference"]["kind"] == RUNS[name]["reference"]["kind"]
    assert metrics["worst_error"] < 3 * ALLOWED[name]
