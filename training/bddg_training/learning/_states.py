"""The states of PyTorch's models and optimisers, in a checkpoint."""

import io
from pathlib import Path
from typing import Any

import torch


def save_states(states: dict[str, Any], path: Path) -> None:
    """Python writes the file, since PyTorch reports a full disk as a failed assertion."""
    buffer = io.BytesIO()
    torch.save(states, buffer)
    path.write_bytes(buffer.getbuffer())
