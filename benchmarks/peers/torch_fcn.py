"""fcn_p (4, 5) in eager PyTorch, as its authors train it.

That is FuxiCTR's table per field, dense Adam, the penalty on whole tables, and clipping.
The arguments are the precision and the tables' sizes. Prints one JSON line.
"""

import json
import sys
import time

import numpy as np
import torch
from fuxictr.features import FeatureMap
from fuxictr.pytorch.layers import FeatureEmbedding
from torch import nn

EMBEDDING_DIM, BATCH, L2, DROPOUT, TIMED_STEPS = 16, 8192, 1e-5, 0.1, 15


class Tower(nn.Module):
    def __init__(self, width: int, depth: int, exponential: bool) -> None:
        super().__init__()
        self.exponential = exponential
        self.kernels = nn.ModuleList(nn.Linear(width, width // 2, bias=False) for _ in range(depth))
        self.gammas = nn.ParameterList(torch.ones(width // 2) for _ in range(depth))
        self.betas = nn.ParameterList(torch.zeros(width // 2) for _ in range(depth))
        self.biases = nn.ParameterList(torch.rand(width) for _ in range(depth))
        self.dropout, self.head = nn.Dropout(DROPOUT), nn.Linear(width, 1)

    def forward(self, x1: torch.Tensor) -> torch.Tensor:
        x = x1
        for kernel, gamma, beta, bias in zip(self.kernels, self.gammas, self.betas, self.biases, strict=True):
            c = kernel(x)
            h = torch.cat([c, gamma.to(c.dtype) * c + beta.to(c.dtype)], dim=-1)
            x = self.dropout((x if self.exponential else x1) * (h + bias.to(c.dtype)) + x)
        return self.head(x)[:, 0]


class FCN(nn.Module):
    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        fields = FeatureMap("benchmark", ".")
        for number, size in enumerate(sizes):
            fields.features[f"f{number}"] = {"source": "", "type": "categorical", "vocab_size": size}
        self.embeddings = FeatureEmbedding(fields, EMBEDDING_DIM)
        width = len(sizes) * EMBEDDING_DIM
        self.towers = nn.ModuleList([Tower(width, 4, True), Tower(width, 5, False)])

    def forward(self, ids: dict[str, torch.Tensor]) -> list[torch.Tensor]:
        x1 = torch.cat([half.flatten(1) for half in self.embeddings(ids).chunk(2, dim=-1)], dim=-1)
        if torch.is_autocast_enabled("cpu"):  # it would lower only the products
            x1 = x1.bfloat16()
        return [tower(x1) for tower in self.towers]


def made_up_ids(sizes: list[int], rows: int) -> dict[str, torch.Tensor]:
    return {f"f{number}": (size ** torch.rand(rows)).long() - 1 for number, size in enumerate(sizes)}


def train(precision: str, sizes: list[int]) -> dict[str, float]:
    model = FCN(sizes)
    optimizer, bce = (
        torch.optim.Adam(model.parameters(), 1e-3),
        nn.functional.binary_cross_entropy_with_logits,
    )
    seconds = []
    for _ in range(2 + TIMED_STEPS):
        ids, labels = made_up_ids(sizes, BATCH), (torch.rand(BATCH) < 0.25).float()
        start = time.perf_counter()
        optimizer.zero_grad()
        with torch.autocast("cpu", torch.bfloat16, enabled=precision == "bfloat16"):
            logits = [logit.float() for logit in model(ids)]
        fused = bce(sum(logits) / len(logits), labels)
        loss = fused + sum(torch.relu(own - fused) * own for own in (bce(logit, labels) for logit in logits))
        loss = loss + L2 / 2 * sum(table.norm() ** 2 for table in model.embeddings.parameters())
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 10)
        optimizer.step()
        seconds.append(time.perf_counter() - start)
    parameters = sum(weight.numel() for weight in model.towers.parameters())
    return {"rows_per_second": BATCH / np.mean(seconds[2:]), "parameters": parameters}


if __name__ == "__main__":
    print(json.dumps(train(sys.argv[1], list(map(int, sys.argv[2:])))))
