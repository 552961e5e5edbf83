"""Messages. Teammates are shown them at the next step, and opponents never."""

import numpy as np

from bddg_env._compiler import inlined, shaped
from bddg_env._records import Record, Rules, is_over
from bddg_env._support import Array
from bddg_env.features import INERTIA_COLUMNS, LIMIT_COLUMNS
from bddg_env.limits._state import LimitState
from bddg_env.rules._actions import message_number


@inlined
def send_messages(
    state: LimitState | None, g: int, actions: Array, game: Record, rules: Rules
) -> None:
    """A team whose messages are shorter than the other's sends only an action's last numbers."""
    if state is None:
        return
    if not rules.message_size or is_over(game):
        return
    n = rules.n_pursuers
    for i in range(len(actions)):
        size = state.pursuers.message_size if i < n else state.evaders.message_size
        for place in range(rules.message_size - size, rules.message_size):
            state.messages[g, i, place] = message_number(actions[i], rules, len(actions) - n, place)


@inlined
def show_messages(
    state: LimitState, g: int, agent: int, teammates: range, rules: Rules, features: Array
) -> None:
    """Each teammate's in its own place. The agent's place has zeros, and so has any spare one."""
    size, sent = (
        rules.message_size,
        shaped(state.messages[g], (len(state.limits), rules.message_size)),
    )
    end = len(features) - LIMIT_COLUMNS - INERTIA_COLUMNS * state.shows_velocity
    for k in range(state.n_senders if size else 0):
        # Unsigned indices spare each access the test for counting from the end.
        sender, column = teammates.start + k, np.uintp(end - size * (state.n_senders - k))
        is_heard = sender != agent and sender < teammates.stop
        for place in range(np.uintp(0), np.uintp(size)):
            features[column + place] = sent[np.uintp(sender), place] if is_heard else 0.0
