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
# Repeats end once so many starts have been swept again in vain. More of them are, if the first pass
# found a flaw that the references missed, since a sweep may reach such a flaw only by luck.
_FEW_RETRIES, _MANY_RETRIES = 25, 100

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
            has_found_more = _is_real((best.losses - known_losses).clip(min=0), arena)
            n_retries = _MANY_RETRIES if has_found_more else _FEW_RETRIES
            yield from ((engagements, some) for some in self._repeats(arena, best, n_retries))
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

    def _repeats(self, arena: Arena, best: BestPlans, n_retries: int) -> Iterator[Array]:
        """The starts to sweep again. It is all of them, once a retry has found more on any."""
        pays, had_leads = False, bool(self.leads)
        for count in range(4):
            has_real_flaw = self.leads and _is_real(best.losses, arena)
            if count >= 2 and (arena.policy.needs_replay or not has_real_flaw):
                return
            starts, before = np.flatnonzero(best.is_open), best.losses.copy()
            if not pays and n_retries:
                retried, starts = starts[:n_retries], starts[n_retries:]
                yield retried
                n_retries -= len(retried)
                has_gained = best.losses - before > _REAL_FLAW * arena.stakes.amounts
                pays = bool(has_gained.any()) or bool(self.leads) != had_leads
            if pays:
                yield starts


def _is_real(losses: Array, arena: Arena) -> bool:
    """Whether these losses by start add up to a real flaw."""
    return bool(losses.sum() >= _REAL_FLAW * arena.stakes.amounts.sum())
