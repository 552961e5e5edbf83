"""Messages. Teammates are shown them at the next step, and opponents never."""

import numpy as np

from bddg_env._compiler import inlined, shaped
from bddg_env._records import Record, Rules, is_over
from bddg_env._support import Array
from bddg_env.features import INERTIA_COLUMNS, LIMIT_COLUMNS
from bddg_env.limits._stage import Stage
from bddg_env.rules._actions import message_number


@inlined
def send_messages(stage: Stage | None, g: int, actions: Array, game: Record, rules: Rules) -> None:
    """A team whose messages are shorter than the other's sends only an action's last numbers."""
    if stage is None:
        return
    if not rules.message_size or is_over(game):
        return
    n = rules.n_pursuers
    for i in range(len(actions)):
        size = stage.pursuers.message_size if i < n else stage.evaders.message_size
        for place in range(rules.message_size - size, rules.message_size):
            stage.messages[g, i, place] = message_number(actions[i], rules, len(actions) - n, place)


@inlined
def show_messages(
    stage: Stage, g: int, agent: int, teammates: range, rules: Rules, features: Array
) -> None:
    """Each teammate's in its own place. The agent's place has zeros, and so has any spare one."""
    size, sent = (
        rules.message_size,
        shaped(stage.messages[g], (len(stage.limits), rules.message_size)),
    )
    end = len(features) - LIMIT_COLUMNS - INERTIA_COLUMNS * stage.shows_velocity
    for k in range(stage.n_senders if size else 0):
        # Unsigned indices spare each access the test for counting from the end.
        sender, column = teammates.start + k, np.uintp(end - size * (stage.n_senders - k))
        is_heard = sender != agent and sender < teammates.stop
        for place in range(np.uintp(0), np.uintp(size)):
            features[column + place] = sent[np.uintp(sender), place] if is_heard else 0.0
