"""Which sweeps each start gets. What the first starts show decides for the later ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from bddg_env import Settings
from bddg_env._support import Array
from bddg_training.evaluation.search._arena import Arena
from bddg_training.evaluation.search._best_plans import BestPlans
from bddg_training.evaluation.search._cover import Leads
from bddg_training.evaluation.search._focus import Engagement, Focus, Pausing, Retargeting, Teamwork

MOST_PASSES = 11

_REAL_FLAW = 0.01  # of the stake
_FAIR_TRIAL = 25  # starts. Once so many have been swept again in vain, the repeats end

Pass = tuple[Sequence[Focus], Array]  # its sweeps, and the indices of the starts that it covers


class Schedule:
    """It lasts for a whole search, through all batches of starts."""

    def __init__(self, settings: Settings, carrier: int | None = None) -> None:
        self.leads = Leads(settings)
        self._evaders = range(settings.n_evaders) if carrier is None else [carrier]
        self._paying: set[type[Focus]] = set()

    def passes(
        self, arena: Arena, best: BestPlans, known_losses: Array, is_scouted: bool
    ) -> Iterator[Pass]:
        """Each is chosen once the one before it has been swept.

        `known_losses` are those to the opponents that were tried before the sweeps.
        """
        team, rng, leads = arena.opposing, arena.rng, self.leads
        evaders, starts = self._evaders, np.arange(len(arena.starts))
        engagements = [Engagement(team, rng, evader, leads) for evader in evaders]
        yield engagements, starts
        if is_scouted:
            yield from ((engagements, some) for some in self._repeats(arena, best, known_losses))
        if team == "pursuers" and arena.settings.pursuers_choose and not arena.settings.carrier:
            yield [Retargeting(team, rng, evader, leads) for evader in evaders], starts
        trials: list[Sequence[Focus]] = []
        if arena.settings.can_stand_still:
            trials.append([Pausing(team, rng, evader, leads) for evader in evaders])
        if arena.n_opponents > 1:
            trials.append([Teamwork(team, rng)])
        for focuses in trials:  # If one finds a real flaw, every start gets a pass more.
            if is_scouted:
                before = best.losses.copy()
                yield focuses, starts
                if _is_real(best.losses - before, arena):
                    self._paying.add(type(focuses[0]))
            if type(focuses[0]) in self._paying:
                yield focuses, starts

    def _repeats(self, arena: Arena, best: BestPlans, known_losses: Array) -> Iterator[Array]:
        """The starts to sweep again, since a sweep may reach a flaw only by luck.

        If the first pass took little more than the references, a few starts decide for all.
        """
        stakes, n_whole, n_in_vain = arena.stakes.amounts, 0, 0
        count = None if _is_real((best.losses - known_losses).clip(min=0), arena) else _FAIR_TRIAL
        while n_in_vain < _FAIR_TRIAL:
            is_deep = self.leads and _is_real(best.losses, arena) and not arena.policy.needs_replay
            if n_whole >= (4 if is_deep else 2):
                return
            starts, before = np.flatnonzero(best.is_open), best.losses.copy()
            had_leads, swept = bool(self.leads), starts[:count]
            yield swept
            gains, n_whole = best.losses - before, n_whole + (len(swept) == len(starts))
            has_paid = gains[gains > _REAL_FLAW * stakes].sum() > _REAL_FLAW * before.sum()
            if has_paid or bool(self.leads) != had_leads:
                count, n_in_vain = None, 0
            else:
                n_in_vain += len(swept)


def _is_real(losses: Array, arena: Arena) -> bool:
    """Whether these losses by start add up to a real flaw."""
    return bool(losses.sum() >= _REAL_FLAW * arena.stakes.amounts.sum())
