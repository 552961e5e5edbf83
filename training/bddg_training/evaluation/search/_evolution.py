"""Searches that play every candidate from the start, and so suit policies with memory too."""

from collections.abc import Callable

import numpy as np

from bddg_env import features
from bddg_env._support import Array
from bddg_training.evaluation.search._arena import Arena, Opponent
from bddg_training.evaluation.search._opponents import Choices, Steering, departing, turned

POPULATION = 16
_ELITE = 4
_BORROWED = 7
_LEGS = 3
_RANGES = 6  # bands of distance, each with an offset

# From the best genes so far, and the last generation's elite or None, to a new generation.
# Genes are (starts, opponents, numbers), and a generation has a first axis more.
_Proposal = Callable[[Array, Array | None], Array]


def search_choices(arena: Arena, effort: float) -> Choices:
    """Other targets for the opposing pursuers: swaps and changes of the best so far."""
    rng, (size, n), starts = arena.rng, arena.assignments.shape, np.arange(len(arena))
    best = Choices(arena.assignments, np.zeros(size), np.zeros(size, bool))
    switching = arena.settings.assignment == "switching"
    for _ in range(_generations(2, effort)):
        targets, rows = np.tile(best.targets, (POPULATION, 1)), np.arange(POPULATION * size)
        for chance in (1, 0.4):
            a, b = rng.integers(n, size=(2, len(rows)))
            changes, swaps = rng.random((2, len(rows))) < [[chance], [0.5]]
            new = np.where(
                swaps, targets[rows, b], rng.integers(arena.settings.n_evaders, size=len(rows))
            )
            targets[rows, b] = np.where(changes & swaps, targets[rows, a], targets[rows, b])
            targets[rows, a] = np.where(changes, new, targets[rows, a])
        until = 1 + np.tile(arena.duration, POPULATION) * rng.random(len(rows)) ** 2 * 1.5
        candidates = Choices(targets, until, (rng.random(len(rows)) < 0.5) & switching)
        for column, kept in zip(candidates, best, strict=True):
            column[:size] = kept
        losses = arena.losses(departing(arena, candidates), POPULATION).sum(axis=2)
        best = Choices(*(column[losses.argmax(axis=0) * size + starts] for column in candidates))
    return best


def search_legs(arena: Arena, choices: Choices | None, effort: float) -> Opponent:
    """Up to three straight legs, then the saddle point: random draws, and nudges of the best."""
    rng = arena.rng

    def steering(genes: Array) -> Steering:
        directions = turned(np.array(-1j), genes[..., :_LEGS])
        durations = np.tile(arena.duration, len(genes) // len(arena))[:, None, None]
        ends = (genes[..., _LEGS:] ** 2 * durations).cumsum(axis=-1)

        def steer(headings: Array, _: Array, steps: Array, rows: Array) -> Array:
            rows = rows % len(genes)
            for leg in reversed(range(_LEGS)):
                on_leg = steps[:, None] + 0.5 < ends[rows, :, leg]
                headings = np.where(on_leg, directions[rows, :, leg], headings)
            return headings

        return steer

    def propose(best: Array, elite: Array | None) -> Array:
        shape = POPULATION, *best.shape[:2]
        angles = rng.uniform(-np.pi, np.pi, (*shape, _LEGS))
        lengths = rng.random((*shape, _LEGS)) * rng.choice([0.3, 0.6, 1], (*shape, 1))
        lengths[..., 1:] *= rng.random((*shape, _LEGS - 1)) < 0.6
        genes = np.concatenate([angles, lengths], axis=-1)
        scales = 10 ** rng.uniform(-1.5, 0, (*shape, 1)) * np.repeat([1, 0.3], _LEGS)
        nudged = best + scales * rng.normal(size=genes.shape)
        is_nudged = (rng.random((*shape, 1)) < 0.7) & best[..., _LEGS:].any(axis=-1, keepdims=True)
        return np.where(is_nudged, nudged, genes)

    return _evolve(arena, choices, steering, propose, 2 * _LEGS, _generations(3, effort))


def search_offsets(arena: Arena, choices: Choices | None, effort: float) -> Opponent:
    """An offset from the saddle-point heading for each band of distance, by cross-entropy."""
    rng = arena.rng

    def steering(genes: Array) -> Steering:
        def steer(headings: Array, observations: Array, _: Array, rows: Array) -> Array:
            # Each band is half as far as the one before, from half the length unit down.
            bands = (-np.frexp(observations[..., features.DISTANCE])[1]).clip(0, _RANGES - 1)
            # By role and mirrored, so that the same genes mean the same in another game.
            shares, sides = observations[..., features.SHARE], observations[..., features.SIGHT_X]
            bands += _RANGES * ((shares > 0.5) & (shares < 1))
            offsets = genes[rows[:, None] % len(genes), np.arange(bands.shape[1]), bands]
            return turned(headings, np.where(sides < 0, -offsets, offsets))

        return steer

    def propose(best: Array, elite: Array | None) -> Array:
        noise = rng.normal(size=(POPULATION, *best.shape))
        scales = 10 ** rng.uniform(-1, 0.2, (*noise.shape[:-1], 1))
        if elite is None:  # alike in all bands, to begin with
            return scales * (noise + noise[..., ::_RANGES].repeat(_RANGES, axis=-1))
        return (elite.mean(axis=0) + best) / 2 + (elite.std(axis=0) + 0.3 * scales) * noise

    return _evolve(
        arena, choices, steering, propose, 2 * _RANGES, _generations(7, effort), shares=True
    )


def _evolve(
    arena: Arena,
    choices: Choices | None,
    steering: Callable[[Array], Steering],
    propose: _Proposal,
    width: int,
    generations: int,
    shares: bool = False,
) -> Opponent:
    """Each opponent is judged by its own engagement, so that a large team is searched at once."""

    def opponent(genes: Array) -> Opponent:
        return departing(arena, choices, steering(genes.reshape(-1, *genes.shape[-2:])))

    best = np.zeros((*arena.engagements.shape, width))  # the saddle point
    best_team, most, elite = best, np.full(len(arena), -np.inf), None
    for generation in range(generations + 1):
        is_last = generation == generations or arena.is_out_of_time
        # The last round only asks whether the best of each engagement also work together.
        genes = best[None] if is_last else propose(best, elite)
        if shares and generation and not is_last:
            # A flaw is the policy's, not the start's, so what works on one is tried on others.
            promise = (most / (arena.scale + 1e-20)).clip(min=1e-9)
            donors = arena.rng.choice(
                len(arena), (_BORROWED, len(arena)), p=promise / promise.sum()
            )
            genes[-_BORROWED:] = best_team[donors]
        genes[0] = best
        losses = arena.losses(opponent(genes), len(genes))
        totals = losses.sum(axis=2)
        leaders = genes[totals.argmax(axis=0), np.arange(len(arena))]
        best_team = np.where((totals.max(axis=0) > most)[:, None, None], leaders, best_team)
        most = np.maximum(most, totals.max(axis=0))
        if is_last:
            break
        merits = np.take_along_axis(losses, arena.engagements[None], axis=2)
        if arena.settings.assignment == "switching" or choices:  # engagements are not apart
            merits = np.broadcast_to(totals[..., None], merits.shape)
        ranks = np.argsort(-merits, axis=0, kind="stable")[:_ELITE, ..., None]
        elite = np.take_along_axis(genes, ranks, axis=0)
        best = elite[0]
    return opponent(best_team)


def _generations(at_full_effort: int, effort: float) -> int:
    return max(1, round(at_full_effort * effort))
