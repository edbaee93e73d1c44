"""A handful of classes from a column of URLs, or of too many names."""

import re
from collections import Counter
from collections.abc import Mapping

import polars as pl

from ..jobs.matching import Matcher, url_paths

MOST_CLASSES = 12

_Counts = Mapping[tuple[str, ...], int]
_ID = re.compile(r"\d+|[0-9a-fA-F-]{12,}|(?=.*\d.*\d.*\d)[\w-]{8,}|[:{\[<].*|.*\*.*")
_PREFIX = re.compile(r"(?i)api|rest|v\d+(?:\.\d+)?(?:alpha|beta)?\d*|[a-z]{2}-[a-z]{2}")
_NEARLY_ALL = 0.9
_MOST_DEPTH = 5
_MOST_VALUES_OF_A_NAME = 50  # a place in the path with more different values holds ids


def are_urls(cells: pl.Series) -> bool:
    """Whether most of the cells are URLs, paths or request lines."""
    return 2 * url_paths(cells.head(5000)).count() > cells.head(5000).count()


def routes_in(cells: pl.Series) -> dict[str, list[str]]:
    """The busiest routes by name, each with its `match`. No two take the same cell.

    A route is a path's first segment that tells requests apart, so /api/v1/users/7?x=1 is "users".
    """
    counted = url_paths(cells).drop_nulls().value_counts()
    counts: Counter[tuple[str, ...]] = Counter()
    for path, count in counted.rows():
        counts[tuple(path.split("/")[1 : _MOST_DEPTH + 2])] += count
    groups = _groups(counts, (), sum(counts.values()))
    busiest = sorted(groups, key=lambda each: (-groups[each], each))[:MOST_CLASSES]
    routes, taken = {}, Matcher(counted.to_series())
    claimed = taken.matches([""])
    for segments in busiest:
        values = _values(segments)
        if not ((own := taken.matches(values)) & claimed).any():
            claimed = claimed | own
            routes[_name(segments, busiest)] = values
    return routes


def busiest_names(cells: pl.Series, most: int) -> dict[str, list[str]]:
    """The `most` frequent values, each a class of its own."""
    counts = Counter(dict(cells.drop_nulls().value_counts().rows()))
    busiest = sorted(counts, key=lambda name: (-counts[name], name))
    return {name: [name] for name in busiest[:most] if "*" not in name}


def _groups(counts: _Counts, prefix: tuple[str, ...], total: int) -> dict[tuple[str, ...], int]:
    """Jobs by route, for the rest of the paths under `prefix`. An id is written as *."""
    heads = {path[0] for path in counts}
    are_ids = len(heads) > _MOST_VALUES_OF_A_NAME and _are_all_rare(counts)
    below: dict[str, Counter[tuple[str, ...]]] = {}
    for path, count in counts.items():
        head = "*" if are_ids or _ID.fullmatch(path[0]) else path[0]
        below.setdefault(head, Counter())[path[1:]] += count
    groups = {}
    for head, rest in below.items():
        jobs, route = sum(rest.values()), (*prefix, head)
        deeper = {path: count for path, count in rest.items() if path and path[0]}
        says_little = head == "*" or _PREFIX.fullmatch(head) or jobs > _NEARLY_ALL * total
        if says_little and len(route) < _MOST_DEPTH and 2 * sum(deeper.values()) > jobs:
            found = _groups(deeper, route, total)
            if len(found) > 1 or next(iter(found))[-1] != "*":
                groups |= {each: n for each, n in found.items() if each[-1] != "*"} or {route: jobs}
                continue
        groups[route] = jobs
    return groups


def _are_all_rare(counts: _Counts) -> bool:
    by_head: Counter[str] = Counter()
    for path, count in counts.items():
        by_head[path[0]] += count
    return max(by_head.values()) < 0.05 * sum(by_head.values())


def _values(segments: tuple[str, ...]) -> list[str]:
    path = "/" + "/".join(segments)
    return [path] if segments[-1] in ("", "*") else [path, f"{path}/*"]


def _name(segments: tuple[str, ...], every: list[tuple[str, ...]]) -> str:
    """The last segment, unless another route ends in it too."""
    last = segments[-1]
    if last in ("", "*", "other") or sum(each[-1] == last for each in every) > 1:
        return "/" + "/".join(segments)
    return last
