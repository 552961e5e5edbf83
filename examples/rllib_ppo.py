"""Multi-agent PPO on Ray RLlib with a policy per team. Then: bddg evaluate runs/rllib"""

import tyro

import bddg_training


def report(rows: list[dict]) -> None:
    gaps = ", ".join(f"{row['team']} {row['shortfall']:.2%}" for row in rows)
    print(f"{rows[0]['steps']:7,} steps, shortfall against optimal play: {gaps}", flush=True)


def main(iterations: int = 30, env_runners: int = 0, address: str | None = None) -> None:
    """Train on 2v2.

    Args:
        iterations: Of 4,096 steps each.
        env_runners: Actors that sample episodes; 0 samples in this process.
        address: Of a Ray cluster. By default Ray runs on this machine.
    """
    bddg_training.train_rllib(
        "2v2",
        "runs/rllib",
        iterations=iterations,
        env_runners=env_runners,
        address=address,
        on_iteration=report,
    )


if __name__ == "__main__":
    tyro.cli(main)
