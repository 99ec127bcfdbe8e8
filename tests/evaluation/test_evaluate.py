"""The evaluator: kinds of agent, repeatability, statistics and the report."""

import json
import threading

import gymnasium as gym
import numpy as np
import pytest
from cases import DEMANDS, NETWORK, SINGLE_LEG, TRIANGLE, sequence
from scipy import stats

import rmgym
from rmgym.agents.agent_set import AgentSet
from rmgym.agents.specs import split_agents, split_options
from rmgym.evaluation.batches import play
from rmgym.scenarios import load_scenario
from rmgym.system.process import in_threads


def high_fares_only(observation):
    return observation[1] == 1


class AtLeast(rmgym.Agent):
    knows = "nothing"

    def __init__(self, problem, fare: float = 100):
        super().__init__(problem)
        self.fare = fare

    def act(self, view):
        return np.where(view.done, np.nan, view.fare >= self.fare)


class Model:
    def predict(self, observations, deterministic=False):
        assert deterministic
        return observations[:, 1] == 1, None


class CountingModel:
    """Recurrent: accepts the first three requests of each episode."""

    def predict(self, observations, state=None, episode_start=None):
        count = np.where(episode_start, 0, 0 if state is None else state) + 1
        return count <= 3, count


@pytest.fixture(scope="module")
def report():
    return rmgym.evaluate(SINGLE_LEG, "dlp,dp,fcfs,random", episodes=500, seed=3)


def test_every_kind_of_agent_gives_the_same_result_for_the_same_rule():
    env = gym.make(SINGLE_LEG)
    agents = [
        high_fares_only,
        Model(),
        AtLeast,
        AtLeast(env.unwrapped.game.problem),
        rmgym.policy(AtLeast, gym.make(SINGLE_LEG)),
        "test_evaluate:high_fares_only",
        "test_evaluate:AtLeast:fare=75",
    ]
    report = rmgym.evaluate(env, agents, 200)
    assert list(report)[:4] == ["high_fares_only", "Model", "AtLeast", "AtLeast (2)"]
    assert len(report) == len(agents)
    assert len({report[label].value.tobytes() for label in report}) == 1
    assert (report["Model"].regret_from["accepting"] == 0).all()
    assert [report["Model"].knows, report["AtLeast"].knows] == ["unstated", "nothing"]


def test_a_recurrent_model_keeps_its_state_for_each_episode():
    scenario = {"env": "SingleLeg", "fares": [1, 1]}
    assert set(rmgym.evaluate(scenario, {"rnn": CountingModel()}, 300)["rnn"].value) == {3}


@pytest.mark.parametrize("name", DEMANDS)
def test_results_are_the_same_to_the_bit_in_any_batch_and_company(name):
    task = load_scenario({"env": NETWORK, "demand": DEMANDS[name], **TRIANGLE}).task
    agents = AgentSet(task.problem).agents
    whole = play(task, agents, 1, 60)
    for size, workers in [(1, 1), (7, 1), (None, 2)]:
        other = play(task, agents, 1, 60, workers, batch_size=size)
        for field in ("hindsight", "value"):
            assert getattr(other, field).tobytes() == getattr(whole, field).tobytes()
        for label in agents:
            assert other.agents[label].losses.tobytes() == whole.agents[label].losses.tobytes()
    for row, (label, agent) in enumerate(agents.items()):
        alone = play(task, {label: agent}, 1, 25)
        assert alone.value[0].tobytes() == whole.value[row, :25].tobytes()
        assert alone.agents[label].losses.tolist() == whole.agents[label].losses[:25].tolist()


def test_the_plain_summary_agrees_with_scipy(report):
    report = rmgym.evaluate(report.scenario, list(report), len(report.hindsight), 3, raw=True)
    summary, regret = report.summary("dlp"), report["dlp"].regret
    paired = stats.ttest_rel(report["dp"].value, report["dlp"].value).confidence_interval()
    alone = stats.ttest_1samp(regret, 0).confidence_interval()
    for (mean, margin), interval in [(summary.regret, alone), (summary.behind_best, paired)]:
        assert (mean - margin, mean + margin) == pytest.approx(tuple(interval))
    assert report.best == "dp"
    assert report.difference("dp", "dlp") == summary.behind_best
    assert summary.share_of_hindsight == pytest.approx(1 - regret.sum() / report.hindsight.sum())
    assert (regret <= summary.regret_p95).mean() >= 0.95 > (regret < summary.regret_p95).mean()
    assert summary.worst_regret == regret[summary.worst_episode] == regret.max()


def test_regret_is_split_by_the_decision_that_caused_it():
    scenario = {"env": "SingleLeg", "capacity": 2, "demand": sequence(1, 0, 0)}
    report = rmgym.evaluate(scenario, {"all": "fcfs", "cheap": lambda o: o[1] < 1}, 1)
    parts = [{k: v[0] for k, v in report[label].regret_from.items()} for label in report]
    assert parts == [{"accepting": 50, "rejecting": 0}, {"accepting": 50, "rejecting": 100}]


def test_json_holds_all_that_is_needed_to_open_or_repeat_the_report(report):
    content = json.loads(report.to_json())
    assert (content["format"], content["version"], content["seed"]) == ("rmgym-report", 3, 3)
    assert content["versions"]["rmgym"] == rmgym.__version__
    assert rmgym.Report.from_json(report.to_json()).to_json() == report.to_json()
    again = rmgym.evaluate(content["scenario"], list(report), content["episodes"], content["seed"])
    assert json.loads(again.to_json())["agents"] == content["agents"]
    with pytest.raises(rmgym.InputError, match="upgrade rmgym"):
        rmgym.Report.from_json(json.dumps(content | {"version": 99}))


def table_rows(report):
    return str(report).split("\n\n")[2].splitlines()[2:]


def test_the_table_ranks_agents_and_marks_a_lead_that_may_be_noise(report):
    rows = table_rows(report)
    assert [row.split()[0] for row in rows] == ["dp", "dlp", "fcfs", "random"]
    assert f"{report['dp'].exact_regret:.1f} ±" in rows[0]
    assert "?" not in str(report)
    close = rmgym.evaluate(SINGLE_LEG, ["dp", high_fares_only], 5, seed=1)
    assert not close.difference("dp", "high_fares_only").excludes_zero
    assert table_rows(close)[1].endswith(" ?")


def test_the_first_answer_is_one_short_table_and_a_flag_shows_the_rest(run_cli):
    _, short, _ = run_cli("evaluate", "single-leg", "--episodes", 50)
    _, whole, _ = run_cli("evaluate", "single-leg", "--episodes", 50, "--details")
    assert len(short.splitlines()) <= 40
    assert (short.count("\n---"), whole.count("\n---")) == (1, 3)


def test_the_sentence_on_top_sets_the_users_agent_against_the_best_baseline():
    def sentence(*agents):
        report = rmgym.evaluate(SINGLE_LEG, list(agents), 300)
        return report, " ".join(str(report).split("\n\n")[1].split())

    report, behind = sentence(high_fares_only, "dp", "fcfs")
    assert behind.startswith("high_fares_only loses: it trails the best baseline, dp, by")
    assert f"{report.difference('dp', 'high_fares_only').mean:.1f}" in behind
    assert sentence(high_fares_only, "fcfs")[1].startswith(
        "high_fares_only wins: it beats the best"
    )


def test_a_label_stays_text():
    text = str(rmgym.evaluate(SINGLE_LEG, {"[red]a\x1b[2J\nb": "fcfs"}, 2))
    assert r"[red]a\x1b[2J\nb" in text


@pytest.mark.parametrize("arguments", [{"capacity": 0}, {"fares": [0, 0]}, {"fares": [1e-7, 1e12]}])
@pytest.mark.parametrize("episodes", [1, 5])
def test_odd_problems_give_no_nan(arguments, episodes):
    report = rmgym.evaluate({"env": "SingleLeg", **arguments}, episodes=episodes)
    assert "nan" not in (str(report) + report.to_json()).lower()


@pytest.mark.slow
def test_a_baseline_that_is_left_out_is_noted():
    report = rmgym.evaluate(NETWORK, episodes=2)
    assert "dp" not in report
    assert "dp was left out: the problem is too large" in str(report)


def test_agents_written_as_text():
    assert split_agents("a:x=1,y=[1,2], b,m:f") == ["a:x=1,y=[1,2]", "b", "m:f"]
    assert split_options("a:x=1,y-z=[1,2]:w=low") == ("a", {"x": 1, "y_z": [1, 2], "w": "low"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": "fcsf"}, "unknown agent 'fcsf'; did you mean 'fcfs'"),
        ({"agents": "dlp:solve=2"}, "dlp: unknown option 'solve'; did you mean 'solves'"),
        ({"agents": "dlp:solves=0"}, "dlp: solves should be greater than or equal to 1"),
        ({"agents": "dlp:5"}, "key=value"),
        ({"agents": "nowhere:f"}, "cannot be imported"),
        ({"agents": "test_evaluate:AtLest"}, "did you mean 'AtLeast'"),
        ({"agents": "runs/none"}, "unknown run 'runs/none'"),
        ({"agents": [3]}, "is not an agent"),
        ({"agents": []}, "no agents"),
        ({"agents": {"wild": lambda o: 7}}, "wild: action 7"),
        ({"agents": {"mute": lambda o: None}}, "mute: an action should be a number"),
        ({"agents": lambda o, lock=threading.Lock(): o[:, 1] > 0, "workers": 2}, "use 1 worker"),  # noqa: B008
        ({"episodes": 0}, "episodes should be from 1"),
        ({"episodes": 10**12}, "episodes should be from 1"),
        ({"seed": -1}, "seed should be from 0"),
        ({"workers": 1.5}, "workers should be a whole number"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.evaluate(SINGLE_LEG, **arguments)


def test_threads_change_no_result():
    task = load_scenario("hub-4").task
    agents = AgentSet(task.problem, "bayes,lagrangian,rlp:samples=5,fcfs").agents
    together, in_turn = (play(task, agents, 0, 30, threads=threads) for threads in (3, 1))
    assert np.array_equal(together.value, in_turn.value)
    for label, own in together.agents.items():
        assert np.array_equal(own.losses, in_turn.agents[label].losses)


def test_a_failure_in_one_thread_stops_the_others():
    def job(fails, check):
        while not fails:
            check()
        raise ArithmeticError

    with pytest.raises(ArithmeticError):
        in_threads(job, [True, False], 2)
