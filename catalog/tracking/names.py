"""Users' names in the places that allow only some characters."""

import hashlib
import re
from collections.abc import Collection
from itertools import count

# MLflow's parallel-coordinates plot cuts text to this length, and mixes up lines that then agree.
_PLOTTED = 10


def safe_name(text: str) -> str:
    """Return a name as metric keys, model names and deployments allow it, still unique."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:100]
    return text if plain == text else f"{plain.strip('_')}_{short_digest(text)[:4]}"


def short_digest(text: str) -> str:
    """Return twelve characters that stand for a name in a query or a path."""
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def plot_label(text: str, others: Collection[str]) -> str:
    """Return text for MLflow's plot, numbered if it begins like another label."""
    taken = {other[:_PLOTTED] for other in others}
    labels = (f"#{number} {text}" if number > 1 else text for number in count(1))
    return next(label for label in labels if label in others or label[:_PLOTTED] not in taken)
