"""What a build offers, as named things with their traits, and the rule that compares two builds.

A name is a path, such as `GET /groups > 200 > application/json > items`.
"""

from collections.abc import Iterator

Facts = dict[str, set[str]]

STEP = " > "
# The one trait that asks something of a caller. It may go, and must not come.
REQUIRED = "required"
# Starts a trait that is one of a closed set of values.
VALUE = "="


def breaks(old: Facts, new: Facts) -> Iterator[str]:
    for name, traits in old.items():
        if name in new:
            lost = traits - new[name] - {REQUIRED}
            if not any(trait.startswith(VALUE) for trait in new[name]):
                lost = {trait for trait in lost if not trait.startswith(VALUE)}
            if lost:
                yield f"{name} has lost: {', '.join(sorted(lost))}"
        elif _parent(name) not in old or _parent(name) in new:
            yield f"{name} is gone"
    for name, traits in new.items():
        if REQUIRED in traits - old.get(name, set()) and _parent(name) in old:
            yield f"{name} is now required"


def write(facts: Facts) -> str:
    return "".join("\t".join([name, *sorted(facts[name])]) + "\n" for name in sorted(facts))


def read(text: str) -> Facts:
    return {name: set(traits) for name, *traits in (line.split("\t") for line in text.splitlines())}


def _parent(name: str) -> str:
    return name.rpartition(STEP)[0]
