"""Asks why the stock learners' pursuers lose on 2v2-committed, and whether our reward is to blame.

It plays the kept policies against the saddle point on validation starts. As a control it trains
IPPO with all the help that there is: the shaped reward, holdable starts and optimal evaders.
"""

from dataclasses import replace
from typing import Any

import bddg_training
from bddg_training import unaided
from entrants import ippo_script
from leaderboard import charged, kept_policy

TASK, STOCK = "2v2-committed", ("ippo", "mappo", "sb3-ppo", "jax-mappo")
SUITE = bddg_training.get_suite(TASK)


def aided_ippo(seed: int) -> Any:
    shaped = replace(SUITE, settings={**SUITE.settings, "reward": "shaped"})
    with charged("training", f"choices/aided-ippo-{seed}"):
        return ippo_script()["train"](ippo_script()["Args"](shaped, seed=seed))["pursuers"]


def report(name: str, seed: int, policy: Any) -> None:
    figures = bddg_training.evaluate(policy, SUITE.validation(1000), search="none").summary()
    share = figures["assignment_loss"] / figures["gap"]
    print(
        f"{name}, seed {seed}: shortfall {figures['shortfall']:.1%}, "
        f"and {share:.0%} of the gap is from the choice of targets.",
        flush=True,
    )


if __name__ == "__main__":
    for seed in unaided.SEEDS:
        for name in STOCK:
            report(name, seed, kept_policy(name, unaided.STEPS, TASK, "pursuers", seed))
        report("aided ippo", seed, aided_ippo(seed))
