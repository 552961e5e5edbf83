"""Adapters from the batched core to PettingZoo and Gymnasium, exported by `bddg_env`."""
