"""Models, evidence and queries in the format of the UAI inference competitions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from math import prod

import numpy as np

from tnbp.engine.model.factors import Factor, ParityFactor, Variable, parity_table
from tnbp.engine.model.semirings import Array
from tnbp.engine.network import MAX_STATES, Network, check_network
from tnbp.engine.planning.chains import expand_parities
from tnbp.formats.text import FilePath, excerpt
from tnbp.formats.uai.tokens import Tokens
from tnbp.support.errors import InputError
from tnbp.support.files import atomic_write, check_writable

_MOST_AXES = 64


def read_uai(path: FilePath, evidence: FilePath | None = None) -> Network:
    """Read a model in the format of the Uncertainty in Artificial Intelligence competitions.

    Args:
        path: A MARKOV or BAYES model.
        evidence: A file with one sample of evidence.

    Returns:
        A network whose variables are the integers from 0.

    Raises:
        InputError: If a file cannot be read or is malformed. The message gives the line.
    """
    tokens = Tokens(path)
    kind = tokens.word("MARKOV or BAYES")
    if kind.upper() not in ("MARKOV", "BAYES"):
        raise tokens.error(f"a UAI model starts with MARKOV or BAYES, not {excerpt(kind)}")
    sizes = _read_sizes(tokens)
    count = tokens.count("the number of factors", words_each=3)
    scopes = [_read_scope(tokens, factor, len(sizes)) for factor in range(count)]
    factors = [_read_factor(tokens, number, scope, sizes) for number, scope in enumerate(scopes)]
    tokens.finish("the last table")
    observed = {} if evidence is None else _read_evidence(evidence, sizes)
    return Network(factors, dict(enumerate(sizes)), evidence=observed)


def _read_sizes(tokens: Tokens) -> list[int]:
    sizes, total = [], 0
    for variable in range(tokens.count("the number of variables")):
        sizes.append(tokens.integer(f"the size of variable {variable}", 1))
        total += sizes[-1]
        if total > MAX_STATES:
            raise tokens.error(f"the variables have more than the limit of {MAX_STATES} states")
    return sizes


def _read_scope(tokens: Tokens, factor: int, variables: int) -> list[int]:
    degree = tokens.integer(f"the number of variables of factor {factor}", 0, _MOST_AXES)
    what = f"a variable of factor {factor}"
    scope = [tokens.integer(what, 0, variables - 1) for _ in range(degree)]
    if len(set(scope)) < degree:
        raise tokens.error(f"factor {factor} lists a variable twice")
    return scope


def _read_factor(tokens: Tokens, number: int, scope: list[int], sizes: list[int]) -> Factor:
    shape = [sizes[variable] for variable in scope]
    entries = tokens.count(f"the size of table {number}")
    if entries != prod(shape):
        raise tokens.error(
            f"table {number} declares {entries} entries, but its variables have "
            f"{prod(shape)} joint states"
        )
    return Factor(scope, tokens.weights(entries, f"table {number}").reshape(shape))


def _read_evidence(path: FilePath, sizes: list[int]) -> dict[int, int]:
    """`n` and n pairs. The older form, with the number of cases first, has an even length."""
    tokens = Tokens(path)
    if not tokens.remaining:
        return {}
    if (samples := _count_samples(tokens.upcoming())) > 1:
        raise tokens.error(f"the file holds {samples} samples of evidence: give one at a time", 0)
    if tokens.remaining % 2 == 0:
        cases = tokens.integer("the number of observed variables")
        if cases != 1:
            raise tokens.error(
                f"{tokens.remaining} numbers follow the count {cases}, so they are not "
                f"{cases} pairs of a variable and its state"
            )
    evidence: dict[int, int] = {}
    for _ in range(tokens.count("the number of observed variables", words_each=2)):
        variable = tokens.integer("an observed variable", 0, len(sizes) - 1)
        state = tokens.integer(f"the state of variable {variable}", 0, sizes[variable] - 1)
        if evidence.setdefault(variable, state) != state:
            raise tokens.error(f"variable {variable} is observed in two different states")
    tokens.finish("the last observed variable")
    return evidence


def _count_samples(words: list[str]) -> int:
    """How many samples the words hold in the older form; 0 if they fit the newer, or neither."""
    if not all(word.isascii() and word.isdigit() and len(word) < 10 for word in words):
        return 0
    samples, end, found = int(words[0]), 1, 0
    while end < len(words):
        end, found = end + 1 + 2 * int(words[end]), found + 1
    return samples if (end, found) == (len(words), samples) and end != 1 + 2 * samples else 0


def read_uai_query(path: FilePath, network: Network) -> list[int]:
    """Read the query variables of marginal MAP.

    Args:
        path: A file with their number, then each of them.
        network: The model that they belong to.

    Returns:
        The variables, in the file's order.

    Raises:
        InputError: If the file is malformed, or lists a variable twice or outside the model.
    """
    tokens, query = Tokens(path), dict[int, None]()
    for _ in range(tokens.count("the number of query variables")):
        variable = tokens.integer("a query variable", 0, len(network.sizes) - 1)
        if variable in query:
            raise tokens.error(f"query variable {variable} is listed twice")
        query[variable] = None
    tokens.finish("the last query variable")
    return list(query)


def write_uai(
    path: FilePath, network: Network, *, evidence: FilePath | None = None
) -> dict[Variable, int]:
    """Write a network as a MARKOV model.

    A parity factor becomes a chain over further bits, numbered after the network's own.

    Args:
        path: The file to write.
        network: Any network with non-negative tables.
        evidence: A file for the evidence. Without one, it goes into the model, as factors.

    Returns:
        The number of each variable in the file. Variables that are 0 to n - 1 keep theirs.

    Raises:
        InputError: If a table is negative or complex, or a file cannot be written.
    """
    variables = check_network(network).variables
    numbered = set(variables) == set(range(len(variables)))
    number = {v: int(v) if numbered else at for at, v in enumerate(variables)}
    sizes = [network.sizes[variable] for variable in sorted(variables, key=number.__getitem__)]
    observed = {number[variable]: state for variable, state in network.evidence.items()}
    tables, added = _dense_tables(network.factors, number)
    if evidence is None:
        tables += [((v,), np.arange(sizes[v]) == state) for v, state in observed.items()]
    else:
        check_writable(evidence)
    with atomic_write(path) as stream:
        stream.write(f"MARKOV\n{len(sizes) + added}\n{_line(sizes + [2] * added)}{len(tables)}\n")
        stream.writelines(_line([len(scope), *scope]) for scope, _ in tables)
        for _, table in tables:
            stream.write(f"\n{table.size}\n{_line(table.astype(np.float64).ravel().tolist())}")
    if evidence is not None:
        with atomic_write(evidence) as stream:
            stream.write(_line([len(observed), *(n for pair in observed.items() for n in pair)]))
    return number


def _dense_tables(
    factors: Iterable[Factor | ParityFactor], number: Mapping[Variable, int]
) -> tuple[list[tuple[tuple[int, ...], Array]], int]:
    """Numbered tables, and how many bits the parity chains add."""
    tables, parities = [], []
    for position, factor in enumerate(factors):
        scope = tuple(number[variable] for variable in factor.variables)
        if isinstance(factor, ParityFactor):
            parities.append((scope, factor.parity))
        elif factor.table.dtype.kind == "c" or factor.table.min() < 0:
            raise InputError(f"factor {position} is negative or complex, which UAI cannot hold")
        else:
            tables.append((scope, factor.table))
    chains = expand_parities(parities, len(number))
    tables += [(scope, parity_table(len(scope), parity)) for scope, parity in chains.links]
    return tables, chains.added


def _line(numbers: Iterable[float]) -> str:
    return " ".join(map(repr, numbers)) + "\n"
