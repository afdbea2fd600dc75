"""The system as a series of factors, whose reliabilities multiply."""

from fleetmend.diagrams.modules.tree import Structure


def factors_of(structure: Structure, top: int | None = None) -> list[int]:
    """The nodes that are in series in ``top``, by default the system, however the series is nested."""
    factors, stack = [], [structure.root if top is None else top]
    while stack:
        node = stack.pop()
        if node >= structure.size and structure.gate(node).is_series:
            stack += reversed(structure.gate(node).inputs)
        else:
            factors.append(node)
    return factors


def below(structure: Structure, top: int) -> list[int]:
    """A node and all that it is made of, each after its inputs."""
    nodes = [top]
    for node in nodes:
        if node >= structure.size:
            nodes += structure.gate(node).inputs
    return sorted(nodes)
