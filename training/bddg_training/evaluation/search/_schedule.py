"""Which sweeps each start gets. What the first starts show decides for the later ones."""

from collections.abc import Iterator, Sequence

from bddg_env import Settings
from bddg_training.evaluation.search._arena import Arena
from bddg_training.evaluation.search._cover import Leads
from bddg_training.evaluation.search._focus import Engagement, Focus, Pausing, Retargeting, Teamwork
from bddg_training.evaluation.search._sweep import Sweeps

MOST_PASSES = 10

_RETRIED_STARTS = 20
_REAL_FLAW = 0.01  # of the stake

Pass = tuple[Sequence[Focus], int | None]  # its sweeps, and the starts that it covers if not all


class Schedule:
    """It lasts for a whole search, through all batches of starts."""

    def __init__(self, settings: Settings, carrier: int | None = None) -> None:
        self.leads = Leads(settings)
        self._evaders = range(settings.n_evaders) if carrier is None else [carrier]
        self._paying: set[type[Focus]] = set()

    def passes(self, arena: Arena, sweeps: Sweeps, is_scouted: bool) -> Iterator[Pass]:
        """Each is chosen once the one before it has been swept."""
        team, rng, leads = arena.opposing, arena.rng, self.leads
        evaders = self._evaders
        engagements = [Engagement(team, rng, evader, leads) for evader in evaders]
        yield engagements, None
        for _ in range(2 * is_scouted):
            # Without leads, a few starts get another try at a flaw that can barely be reached.
            yield engagements, (None if leads else _RETRIED_STARTS)
        has_real_flaw = leads and sweeps.share_taken >= _REAL_FLAW
        if is_scouted and has_real_flaw and not arena.policy.needs_replay:
            yield from [(engagements, None)] * 2
        if team == "pursuers" and arena.settings.pursuers_choose and not arena.settings.carrier:
            yield [Retargeting(team, rng, evader, leads) for evader in evaders], None
        if arena.settings.can_stand_still:
            pausing = [Pausing(team, rng, evader, leads) for evader in evaders]
            yield from self._if_it_pays(pausing, sweeps, is_scouted)
        if arena.n_opponents > 1:
            yield from self._if_it_pays([Teamwork(team, rng)], sweeps, is_scouted)

    def _if_it_pays(
        self, focuses: Sequence[Focus], sweeps: Sweeps, is_scouted: bool
    ) -> Iterator[Pass]:
        """A trial on the first starts. If it finds a real flaw, every start gets a pass more."""
        kind, taken_before = type(focuses[0]), sweeps.share_taken
        if is_scouted:
            yield focuses, None
            if sweeps.share_taken >= taken_before + _REAL_FLAW:
                self._paying.add(kind)
        if kind in self._paying:
            yield focuses, None
