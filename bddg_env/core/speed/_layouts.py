"""Kernels compiled for one layout, whose constants unroll their loops and drop unused rules."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from bddg_env._compiler import inlined, kernel, shaped
from bddg_env._records import BY_EVADER, Rules
from bddg_env._support import Array
from bddg_env.rules._actions import ActionFormat

_MOST_PLAYERS = 8


class Layout(NamedTuple):
    """What decides the shapes of a batch's arrays, and which rules apply."""

    n_pursuers: int
    n_evaders: int
    first_observer: int
    n_observers: int
    n_features: int
    action_width: int
    progress_width: int
    assignment: int
    reward: int
    action_type: int
    message_size: int


_Maker = Callable[[Layout | None], Callable[[Layout, Any], None]]


def layout_of(action_format: ActionFormat, observers: slice) -> Layout:
    rules, n_evaders = action_format._settings._rules, action_format._n_evaders
    return Layout(
        n_pursuers=rules.n_pursuers,
        n_evaders=n_evaders,
        first_observer=observers.start,
        n_observers=observers.stop - observers.start,
        n_features=action_format._settings.observation_size,
        action_width=action_format.width,
        progress_width=n_evaders * (rules.reward in BY_EVADER),
        assignment=rules.assignment,
        reward=rules.reward,
        action_type=rules.action_type,
        message_size=rules.message_size,
    )


def kernel_for(make: _Maker, layout: Layout, has_many_games: bool) -> Any:
    """A kernel of the function `make(constants)`. Where it pays, the layout is those constants."""
    is_small = layout.n_pursuers + layout.n_evaders <= _MOST_PLAYERS
    return _compiled(make, layout if has_many_games and is_small else None)


@cache
def _compiled(make: _Maker, constants: Layout | None) -> Any:
    function = make(constants)
    # Compiled code and its entry in the cache are named after the function.
    function.__qualname__ = "_".join([function.__name__, *map(str, constants or ["any"])])
    return kernel(function)


@inlined
def known(constants: Layout | None, layout: Layout) -> Layout:
    """The same layout, as constants if the kernel has them."""
    if constants is None:
        return layout
    return constants


@inlined
def laid_out(layout: Layout, all_players: Array, rules: Rules) -> tuple[Array, Rules]:
    """The same teams and rules, in which the compiler now sees what it knows of the layout."""
    return shaped(all_players, (len(all_players), layout.n_pursuers + layout.n_evaders)), Rules(
        n_pursuers=layout.n_pursuers,
        radius=rules.radius,
        dt=rules.dt,
        max_cycles=rules.max_cycles,
        breach_penalty=rules.breach_penalty,
        assignment=layout.assignment,
        reward=layout.reward,
        action_type=layout.action_type,
        n_headings=rules.n_headings,
        length_unit=rules.length_unit,
        speed_unit=rules.speed_unit,
        weight_unit=rules.weight_unit,
        goal=rules.goal,
        message_size=layout.message_size,
        is_unaided=rules.is_unaided,
    )
