"""Whether V is the value of the game that is played, or only a bound on it."""

from dataclasses import replace
from typing import Any

import numpy as np

import bddg_agents
from bddg_env import Games, Limits, Views, solve_batch
from bddg_env._support import FIXED_CELL, POINT_TOLERANCE, Array
from bddg_training.evaluation._stakes import Standing

EXACT = "exact"
_WORDS = {
    (True, True): EXACT,
    (False, True): "only an upper bound",
    (True, False): "only a lower bound",
    (False, False): "not even a bound",
}
# Against an opponent that cannot get V, a team may have no shortfall and yet be far from its best.
FLATTERED = {"only an upper bound": "evaders", "only a lower bound": "pursuers"}
_MOST_CHOICES = 1024  # of a committed assignment, to try on one start
_ROUNDING = 1e-7  # of a payoff in the units of an observation, which is float32
_FLOAT32 = 2.0**-24  # the most that one rounding changes a vector, as a share of its length


def guarantees(starts: Games) -> dict[str, Array]:
    """For each start, 1 if a team's `saddle-point` agent is proved to make sure of V.

    docs/limits.md lists the conditions, and leads to the proofs.
    """
    settings = starts.settings
    is_choice = settings.hand_over == "choice"
    is_possible = np.full(len(starts), is_choice or settings.action_type != "discrete")
    if (starts.choosing.any() or settings.hand_over) and not settings.carrier:
        # The search of a large game may end short of the best choice.
        scenarios = map(starts.scenario, range(len(starts)))
        is_possible &= solve_batch(scenarios, settings.capture_radius).optimal
    return {
        "pursuers_guarantee": (is_possible & _pursuers_are_sure(starts)).astype(np.int64),
        "evaders_guarantee": (is_possible & _evaders_are_sure(starts)).astype(np.int64),
    }


def _pursuers_are_sure(starts: Games) -> Array:
    settings, limits = starts.settings, starts.settings.limits("pursuers")
    if settings.hand_over == "choice":
        return np.full(len(starts), not limits.obscures)
    agent: Any = bddg_agents.make("saddle-point", settings)
    steps = 1 + agent.pursuers_lag(starts)[:, None] + limits.each("inertia")
    travel = (starts.speeds[:, : settings.n_pursuers] * steps).max(axis=1) * starts.dt
    are_sure = travel <= settings.capture_radius * (1 + 1e-9)
    if settings.assignment == "switching":
        # They would give up any payoff to stop one more evader, so the penalty must repay that.
        optimum = Standing.of(starts)
        are_sure &= (optimum.breaches == 0) | (starts.breach_penalty >= optimum.payoff)
    return are_sure & (not limits.turn_radius)


def _evaders_are_sure(starts: Games) -> Array:
    settings, limits = starts.settings, starts.settings.limits("evaders")
    if settings.carrier:
        return ~_may_overshoot(starts) | bool(settings.hand_over)
    if settings.hand_over == "choice":
        return _no_breach_pays(starts)
    if settings.hand_over and settings.n_evaders > 1 and settings.assignment != "switching":
        return np.zeros(len(starts), bool)  # the proofs for given targets need those to stay
    cannot_stop = settings.zone and limits.turn_radius and not settings.can_stand_still
    # Against targets that are given or committed, an evader needs no sight of its teammates.
    needs_teammates = settings.assignment in ("optimal", "switching")
    if (limits.obscures if needs_teammates else limits.obscures_opponents) or cannot_stop:
        return np.zeros(len(starts), bool)
    are_sure = _no_breach_pays(starts) | ~starts.choosing
    if settings.zone and settings.assignment == "switching" and settings.n_evaders > 1:
        # One that a feint has drawn aside may be unable to turn in, though nobody chases it now.
        are_sure &= ~(starts.weights * limits.each("turn_radius")).any(axis=1)
    in_doubt = are_sure & (_may_overshoot(starts) | (settings.assignment == "switching"))
    if settings.assignment == "committed" and starts.choosing.all():
        for g in np.flatnonzero(in_doubt).tolist():
            are_sure[g] = _no_choice_beats_the_value(starts.branch([g]))
    elif in_doubt.any():
        views = _seen(starts.branch(np.flatnonzero(in_doubt)))
        are_sure[in_doubt] = _is_within_value(views, views.optimally_assigned())
    return are_sure


def _no_breach_pays(starts: Games) -> Array:
    """Whether the penalty keeps pursuers who catch fewer than they could from scoring more."""
    optimum, heights = Standing.of(starts), starts.heights[:, starts.settings.n_pursuers :]
    captures = np.count_nonzero(starts.weights, axis=1) - optimum.breaches
    worths = -np.sort(-starts.weights * heights, axis=1)
    most = (worths * (np.arange(1, 1 + worths.shape[1]) < captures[:, None])).sum(axis=1)
    return most <= optimum.payoff + starts.breach_penalty


def _may_overshoot(starts: Games) -> Array:
    """False where the goal is so flat that no step past an aimpoint can end higher than that."""
    zone, n = starts.settings.zone, starts.settings.n_pursuers
    if not zone:
        return np.zeros(len(starts), bool)
    if starts.settings.limits("evaders").inertia:
        return np.ones(len(starts), bool)
    speeds = starts.speeds[:, None, n:]
    ratios = speeds / starts.speeds[:, :n, None]
    steepness = np.sqrt(1 - np.where(ratios < 1, ratios, 0) ** 2)
    return (speeds * starts.dt[:, None, None] > 2 * zone.radius * steepness).any(axis=(1, 2))


def _no_choice_beats_the_value(start: Games) -> bool:
    """By trying every choice that the pursuers can commit to, if there are few enough."""
    n, m = start.settings.n_pursuers, start.settings.n_evaders
    if m**n > _MOST_CHOICES:
        return False
    views, choices = _seen(start), np.indices([m] * n).reshape(n, -1).T if m > 1 else [[0] * n]
    chosen = Views(views.observations.repeat(len(choices), axis=0), views.settings).under(choices)
    return bool(_is_within_value(views, chosen).all())


def _seen(starts: Games) -> Views:
    """The true games, under rules that keep only what the evaders' headings concede depends on."""
    truth, limits = starts.unlimited(), starts.settings.limits("evaders")
    kept = Limits(delay=limits.delay, turn_radius=limits.turn_radius, inertia=limits.inertia)
    settings = replace(truth.settings, pursuer_limits=None, evader_limits=kept)
    rows = truth.observe("evaders")[:, 0, : settings.message_columns.start]
    return Views(np.pad(rows, [(0, 0), (0, settings.observation_size - rows.shape[1])]), settings)


def _is_within_value(starts: Views, assigned: Views) -> Array:
    """Whether the evaders' first headings under some assignments concede no more than V."""
    settings = starts.settings
    # Observations are rounded, so V is taken from them too.
    games = Games.from_observations(starts.observations, settings)
    optimum = Standing.of(games)
    headings = assigned.headings_after(0.0, 0.0)[:, settings.n_pursuers :]
    worths = assigned.conceded_heights(headings) * assigned.weights
    more_breaches = ((worths <= 0) & (assigned.weights > 0)).sum(axis=1) - optimum.breaches
    rounding = _ROUNDING * settings.units[0] * settings.units[2]
    is_lower = worths.sum(axis=1) <= optimum.payoff + rounding
    is_within = np.where(more_breaches, more_breaches > 0, is_lower)
    if not settings.zone:
        return is_within
    may_be_let_go = settings.assignment == "switching" and settings.n_evaders > 1
    must_hit = (worths <= 0) | (settings.limits("evaders").each("inertia") > 0) | may_be_let_go
    must_hit &= (assigned.weights > 0) & assigned.active[:, settings.n_pursuers :]
    return is_within & ~(must_hit & _may_miss(assigned, headings, games.dt)).any(axis=1)


def _may_miss(views: Views, headings: Array, dt: Array) -> Array:
    """(K, evaders): whether a run at the zone can pass it by. docs/limits.md has the bound."""
    settings, limits = views.settings, views.settings.limits("evaders")
    assert settings.zone
    n, corners = settings.n_pursuers, np.array(settings.zone.points) @ [1, 1j]
    is_heavy, turn_radii = limits.each("inertia") > 0, limits.each("turn_radius")
    strides = views.speeds[:, n:] * dt[:, None]
    offsets = corners - (views.positions[:, n:] @ [1, 1j])[..., None]
    sides = (offsets * (headings @ [1, -1j])[..., None]).imag
    # Inertia keeps to the first line. Any other evader may come to aim at a corner.
    misses = np.maximum(sides.min(axis=2), -sides.max(axis=2)) * is_heavy
    uncorrected = np.where(is_heavy, np.inf, (1 + limits.delay) * strides + 1e-5 * turn_radii)
    uncorrected = np.minimum(uncorrected, np.abs(offsets).max(axis=2))
    errors = _FLOAT32 * (4 * uncorrected + np.abs(corners - corners[0]).max())
    errors += (settings.assignment == "switching") * 2**0.5 * FIXED_CELL * settings.units[0]
    # An evader with a turn radius stands still unless its step passes well within the tolerance.
    slack = POINT_TOLERANCE * strides / np.where(turn_radii, 8, 1)
    return misses + errors > np.maximum(settings.zone.radius, slack)


def value_of_start_is(start: Games) -> str | None:
    return standing_of_value(guarantees(start))


def standing_of_value(episodes: dict[str, Array]) -> str | None:
    """What V is to the value of all these starts; None if that was not recorded."""
    if "pursuers_guarantee" not in episodes:
        return None
    pursuers, evaders = episodes["pursuers_guarantee"], episodes["evaders_guarantee"]
    return _WORDS[bool(pursuers.all()), bool(evaders.all())]
