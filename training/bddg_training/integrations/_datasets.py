"""Recorded play as Minari datasets, for offline RL."""

import warnings
from typing import Any

import gymnasium

import bddg_env
from bddg_agents import TeamPolicy
from bddg_env._support import import_extra, progress_bar, whole_number
from bddg_training.evaluation._exactness import guarantees
from bddg_training.evaluation._suites import Suite, get_suite, prepare

QUALITIES = {"expert": "saddle-point", "noisy": "saddle-point~0.3", "random": "random"}


def _with_solver_labels(env: Any, info: dict[str, Any]) -> dict[str, Any]:
    """The info of a step or a reset, with what the solver knows of the state that it leads to."""
    games, space = env.unwrapped.games, env.action_space
    best = games.optimal_actions(env.unwrapped.team).reshape(space.shape).astype(space.dtype)
    return info | {
        "state": games.states()[0],
        "state_value": games.values()[0],
        "optimal_action": best,
    }


def export_dataset(
    policy: Any = "expert",
    task: str = "2v2",
    team: str = "pursuers",
    *,
    episodes: int = 100,
    dataset_id: str | None = None,
    opponent: str = "saddle-point",
    seed: int = 0,
    **settings: Any,
) -> Any:
    """Record a team's play in Minari's local store, and return the `MinariDataset`.

    Episode k starts from `reset(seed=seed + k)`, not from the task's suite. Beside each
    observation, its infos have the true `state`, that state's V as `state_value`, and the team's
    `optimal_action` in it.

    Args:
        policy: "expert", "noisy", "random", or any policy that `evaluate` accepts. A team with
            limits has an "expert" only where it can still make sure of V.
        dataset_id: By default like "bddg/2v2-pursuers/expert-v0". It must be new.
        opponent: A name, so that `recover_environment()` can make it again.
        **settings: Environment arguments that replace the task's.
    """
    minari = import_extra("minari", "datasets")
    whole_number("episodes", episodes, 1)
    is_named = isinstance(policy, str) and policy in QUALITIES
    if not isinstance(opponent, str):
        raise ValueError("A dataset's opponent must be a name or path, since Minari stores it.")
    if functions := [name for name, value in settings.items() if callable(value)]:
        raise ValueError(
            f"Minari stores a dataset's environment as JSON, so its {functions[0]} cannot be a "
            "function. Record with minari.DataCollector, or work from the recorded states."
        )
    suite, rules = prepare(task, None, settings)
    if is_named and policy == "expert":
        _require_an_optimum(Suite(task, rules.to_dict(), episodes, seed), rules, team)
    is_the_task = suite.name == get_suite(task).name and isinstance(rules.starts, bddg_env.Starts)
    if dataset_id is None and not (is_named and is_the_task and not rules.scenario):
        raise ValueError(
            "Give a dataset_id for this policy or these starts or rules, such as 'me/my-data-v0'."
        )
    dataset_id = dataset_id or f"bddg/{task}-{team}/{policy}-v0"
    if dataset_id in minari.list_local_datasets():
        raise FileExistsError(f"The dataset {dataset_id} exists. Delete it, or give another id.")

    actor = TeamPolicy(QUALITIES[policy] if is_named else policy, rules, team)
    actor.seed(seed)
    env_id = f"bddg/{'Zone' * bool(rules.zone)}{team.title()}-v1"
    env = gymnasium.make(env_id, opponent=opponent, **rules.to_dict())

    class Labelling(minari.StepDataCallback):  # type: ignore[name-defined]
        def __call__(self, env: Any, obs: Any, info: Any, *step: Any, **named: Any) -> Any:
            return super().__call__(env, obs, _with_solver_labels(env, info), *step, **named)

    collector = minari.DataCollector(env, step_data_callback=Labelling, record_infos=True)
    game: Any = env.unwrapped
    space = env.action_space
    with progress_bar("Recording", episodes) as bar:
        for episode in range(episodes):
            collector.reset(seed=seed + episode)
            while game.games.running[0]:
                action = actor(actor.observe(game.games), game.games.steps == 0)
                collector.step(action.reshape(space.shape or ()).astype(space.dtype))
            bar.update()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is set to None")  # author and the like
        return collector.create_dataset(
            dataset_id,
            algorithm_name=actor.label,
            description=f"The {team} play {actor.label} against {opponent}.",
            requirements=[f"bddg-env>={bddg_env.__version__}"],
        )


def _require_an_optimum(starts: Suite, rules: bddg_env.Settings, team: str) -> None:
    if rules.limits(team) and not all(
        guarantees(games)[f"{team}_guarantee"].all() for games in starts.batches()
    ):
        raise ValueError(
            f"No policy is known to be optimal for {team} with these limits, so none is an "
            "'expert'. Record one by its name, such as 'filtered', with a dataset_id."
        )
