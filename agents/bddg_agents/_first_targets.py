"""The proofs have each pursuer on one evader throughout, and a roll call hides targets."""

from bddg_agents._dead_reckoning import steps_played
from bddg_agents._memory import Memory
from bddg_agents._protocols import Protocol
from bddg_env import Views
from bddg_env._compiler import kernel
from bddg_env._records import NOBODY, Rules
from bddg_env._support import Array
from bddg_env.core._views import run_on
from bddg_env.features import CHOOSING


def keep_first_targets(views: Views, protocol: Protocol, memory: Memory) -> None:
    """Where that matters, change these games' targets back to those that were chosen first."""
    reasons = protocol.reckoning.pursuers_lead, protocol.tracks_teammates
    run_on(views, _keep, views.observations, reasons, memory.numbers, memory.targets_start)


@kernel
def _keep(
    all_players: Array,
    observers: Array,
    rules: Rules,
    rows: Array,
    reasons: tuple[bool, bool],
    memory: Array,
    start: int,
) -> None:
    n, (pursuers_lead, are_hidden) = rules.n_pursuers, reasons
    for k in range(len(rows)):
        players, first_targets = all_players[k], memory[k, start:]
        keeps = observers[k] < n and (are_hidden or (pursuers_lead and rows[k, CHOOSING] != 0))
        keeps &= steps_played(rows[k]) > (rules.message_size > 0)
        for i in range(n):
            if not (keeps and NOBODY <= first_targets[i] < len(players) - n):  # or is infinite
                first_targets[i] = players[i].target
            target = int(first_targets[i])
            players[i].target = target if players[i].speed > players[n + target].speed else NOBODY
