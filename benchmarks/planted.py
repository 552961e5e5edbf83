"""The saddle point with a planted flaw, and a plain sweep that measures what the flaw can cost.

The sweep shares no code with `worst_case`. It is told the flaw's memory, which it branches along
with the games, and it keeps every state that is the first in its cell, however many there are.
"""

from dataclasses import dataclass

import numpy as np

import bddg_agents
from bddg_env import Games, Settings, features
from bddg_env._support import other_team
from bddg_training import Suite, get_suite

SHAPES = ("cone", "ring", "ledge", "band")
MEMORIES = ("late", "latch", "dwell")
_HEADINGS = np.exp(2j * np.pi * np.arange(12) / 12)
_HOLD = 3
_CELLS = (64, 100, 160, 2)  # distance, bearing, height, and whether the flaw is showing


@dataclass(frozen=True)
class Flaw:
    """Within a region of its own engagement, an agent's heading is multiplied by `factor`.

    Attributes:
        teammate: The only one who has the flaw, or None for all.
        memory: "late" shows only from step 20 on; "latch" goes on for 12 steps after the region
            is left; "dwell" begins once the agent has been in it for 4 steps on end.
    """

    task: str
    team: str
    bearing: tuple[float, float] = (0, 180)  # the middle and half the width, in degrees
    distance: tuple[float, float] = (0, np.inf)
    height: tuple[float, float] = (-np.inf, np.inf)
    factor: complex = 0
    teammate: int | None = None
    memory: str | None = None

    @classmethod
    def drawn(cls, seed: int, task: str, team: str, remembers: bool) -> "Flaw":
        rng = np.random.default_rng([seed, remembers, *f"{task} {team}".encode()])
        # Off the usual line of sight, where an evader is above its pursuer.
        bearing = int(rng.choice([-1, 1]) * rng.integers(55, 150) + 90) % 360
        near, height = round(rng.uniform(1, 4), 1), round(rng.uniform(6, 14), 1)
        region = {
            "cone": {"bearing": (bearing, int(rng.integers(8, 16)))},
            "ring": {"bearing": (bearing, 15), "distance": (0, round(rng.uniform(0.8, 2), 1))},
            "ledge": {"height": (height, height + 0.5), "distance": (1, np.inf)},
            "band": {"bearing": (bearing, 25), "distance": (near, round(1.4 * near, 1))},
        }[SHAPES[seed % len(SHAPES)]]
        return cls(
            task,
            team,
            **region,
            factor=[0, -1, 1j][rng.integers(3)],
            teammate=[None, 0, 1][rng.integers(3)] if task != "1v1" else None,
            memory=MEMORIES[rng.integers(len(MEMORIES))] if remembers else None,
        )

    def suite(self, size: int) -> Suite:
        return get_suite(self.task).validation(size)

    def policy(self):
        settings = Settings.from_arguments(**get_suite(self.task).settings)
        optimal = bddg_agents.make("saddle-point", settings)
        if not self.memory:
            return lambda seen: self.act(optimal(seen), seen, np.zeros(seen.shape[:2]))[0]
        counts = None

        def remembering(seen, episode_start):
            nonlocal counts
            counts = np.zeros(seen.shape[:2]) if episode_start.all() else counts
            actions, counts, _ = self.act(optimal(seen), seen, counts * ~episode_start[:, None])
            return actions

        return remembering

    def act(self, actions, seen, counts):
        """The optimal actions once flawed, each agent's next count of steps, and who errs."""
        errs = self._is_inside(seen)
        if self.memory == "late":
            errs, counts = errs & (counts >= 20), counts + 1
        elif self.memory == "latch":
            counts = np.where(errs, 12, np.maximum(counts - 1, 0))
            errs = counts > 0
        elif self.memory == "dwell":
            counts = (counts + 1) * errs
            errs = counts >= 4
        if errs.any():
            headings = (actions[errs, 0] + 1j * actions[errs, 1]) * self.factor
            actions[errs, 0], actions[errs, 1] = headings.real, headings.imag
        return actions, counts, errs

    def _is_inside(self, seen):
        angles = np.degrees(np.arctan2(seen[..., features.SIGHT_Y], seen[..., features.SIGHT_X]))
        distances, heights = (16 * seen[..., k] for k in (features.DISTANCE, features.OWN_HEIGHT))
        inside = np.abs((angles - self.bearing[0] + 180) % 360 - 180) <= self.bearing[1]
        inside &= (self.distance[0] < distances) & (distances < self.distance[1])
        inside &= (self.height[0] < heights) & (heights < self.height[1])
        return (
            inside if self.teammate is None else inside & (np.arange(len(seen[0])) == self.teammate)
        )


@dataclass(frozen=True)
class MeetingFlaw:
    """A team of two multiplies its headings by `factor` while its opponents are within `reach`.

    No opponent can bring that about alone, unless its teammate happens to pass close by.
    """

    team: str = "pursuers"
    reach: float = 1.5
    factor: complex = 0

    def policy(self):
        optimal = bddg_agents.make("saddle-point", Settings())

        def confused_by_a_meeting(seen):
            have_met = np.abs(np.subtract(*self._opponents(seen, self.team))) < self.reach
            headings = optimal(seen).view(np.complex64)
            headings[have_met] *= self.factor
            return headings.view(np.float32)

        return confused_by_a_meeting

    def cooperating(self):
        """Opponents who head for a point below their middle, and so meet and go on together."""

        def meeting(seen):
            first, second = self._opponents(seen, self.team)
            headings = ((first + second) / 2 - 1j * max(self.reach / 3, 0.3))[..., None]
            return headings.astype(np.complex64).view(np.float32)

        return meeting

    @staticmethod
    def _opponents(seen, team):
        """The offset of each from every observer, as a complex number."""
        rows = features.roster(seen)[..., Settings().team(other_team(team)), :]
        return np.moveaxis(16 * (rows[..., features.DX] + 1j * rows[..., features.DY]), -1, 0)


def swept_losses(flaw: Flaw, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each start's loss and stake. The flaw leaves engagements apart, so their losses add up."""
    (starts,) = flaw.suite(size).batches()
    n, values = starts.settings.n_pursuers, starts.values(penalty=False)
    stakes = values if flaw.team == "pursuers" else starts.positions[:, n:, 1].sum(1) - values
    if starts.choosing.any():
        starts.step(starts.optimal_actions())
    losses = np.zeros((size, starts.settings.n_evaders))
    for (g, pursuer), evader in np.ndenumerate(starts.assignments):
        if evader >= 0 and losses[g].sum() < stakes[g]:
            loss = _sweep(flaw, starts.branch([g]), pursuer, evader, stakes[g])
            losses[g, evader] = max(losses[g, evader], loss)
    return np.minimum(losses.sum(axis=1), stakes), stakes


def _sweep(flaw: Flaw, games: Games, pursuer: int, evader: int, stake: float) -> float:
    """From each state 12 headings and the saddle point's, held for 3 steps."""
    n, own = games.settings.n_pursuers, games.settings.team(flaw.team)
    sign, mover, tested = (1, n + evader, pursuer) if own.start == 0 else (-1, pursuer, evader)
    value, most, reached = games.evader_values(penalty=False)[0, evader], 0.0, set()
    counts = np.full((1, own.stop - own.start), games.steps[0] * (flaw.memory == "late"))
    while len(games) and most < stake:
        parents, moves = np.divmod(np.arange(len(games) * 13), 13)
        games, counts, turns = games.branch(parents), counts[parents], moves < 12
        for _ in range(_HOLD):
            actions = games.optimal_actions()
            _, counts, errs = flaw.act(actions[:, own], games.observe(flaw.team), counts)
            actions[turns, mover, :2] = _HEADINGS[moves[turns], None].view(float)
            games.step(actions)
        heights = games.evader_values(penalty=False)[:, evader]
        losses = np.where((heights <= 0) & (sign > 0), stake, sign * (value - heights))
        most, points = max(most, losses.max()), games.positions.view(complex)[..., 0]
        sight = points[:, n + evader] - points[:, pursuer]
        coordinates = (
            np.log(np.abs(sight) / 0.1 + 1e-9) / 0.125,
            np.degrees(np.angle(sight)) % 360 / 3.6,
            points[:, n + evader].imag / 0.5,
            errs[:, tested] & bool(flaw.memory),
        )
        cells = np.ravel_multi_index(np.array(coordinates, int), _CELLS, "clip")
        order = np.argsort(-losses, kind="stable")
        order = order[(games.running & games.active[:, n + evader])[order]]
        firsts = order[np.unique(cells[order], return_index=True)[1]]
        kept = [
            k for k, cell in zip(firsts, cells[firsts].tolist(), strict=True) if cell not in reached
        ]
        reached.update(cells[kept].tolist())
        games, counts = games.branch(np.array(kept, int)), counts[kept]
    return most
