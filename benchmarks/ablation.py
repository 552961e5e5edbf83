"""What each part of bddg_env/core/speed is worth: a trainer's path with it, and without it.

A part stays only if it gives 10%. `contenders.py` calls `remove` before anything is compiled.
"""


def remove(part: str) -> None:
    from bddg_agents._reference import SaddlePoint
    from bddg_env.core.speed import _layouts, _restarts, _shortcuts
    from bddg_env.envs._base import SingleGame

    def in_separate_calls(env: SingleGame, steps: bool) -> tuple:
        games = env.games
        reward = games._step(env._actions)[0] if steps else 0.0
        env._active[:], env._outcomes[:], game = games.active[0], games.outcomes[0], games._games[0]
        figures = game["start_value"], games.payoff[0], games.score[0], game["breaches"]
        return games.observe()[0], (reward, not games.running[0], game["truncated"], *figures)

    owner, name, value = {
        "layouts": (_layouts, "_MOST_PLAYERS", 0),
        "restarts": (_restarts, "_CELLS_A_STEP", 0),
        "saddle_point": (SaddlePoint, "matches_optimal_actions", lambda *_: False),
        "single": (SingleGame, "_run", in_separate_calls),
        "may_finish": (_shortcuts.may_finish.func, "__code__", (lambda a, b, c: True).__code__),
    }[part]
    setattr(owner, name, value)
