"""The types in a crate's public API, which cargo-semver-checks does not compare."""

from collections.abc import Iterator
from typing import Any

Json = Any
# The compiler implements these for its own use.
UNSTABLE_TRAITS = ("StructuralPartialEq", "TrivialClone")


def signatures(rustdoc: Json) -> set[str]:
    """A line for each function, field, constant, alias and implemented trait, by its public path."""
    crate = _Crate(rustdoc)
    root = crate.item(rustdoc["root"])
    return set(crate.walk(root, root["name"]))


class _Crate:
    def __init__(self, rustdoc: Json) -> None:
        self._index, self._paths = rustdoc["index"], rustdoc["paths"]

    def item(self, number: int | None) -> Json:
        """`None` for one of another crate."""
        return self._index.get(str(number))

    def walk(self, item: Json, path: str, owner: str = "Self") -> Iterator[str]:
        [(kind, inner)] = item["inner"].items()
        match kind:
            case "module":
                yield from self._children(inner["items"], path, owner)
            case "trait":
                yield from self._children(inner["items"], path, owner, all_public=True)
            case "struct":
                yield from self._children(_fields(inner["kind"]), path, owner)
                yield from self._implementations(inner["impls"], path)
            case "enum":
                yield from self._children(inner["variants"], path, owner, all_public=True)
                yield from self._implementations(inner["impls"], path)
            case "variant":
                yield from self._children(_fields(inner["kind"]), path, owner, all_public=True)
            case "function":
                inputs = self._spell([type_ for _name, type_ in inner["sig"]["inputs"]], owner)
                output = self._spell(inner["sig"]["output"], owner) or "()"
                prefix = "async fn" if inner["header"]["is_async"] else "fn"
                yield f"{prefix} {path}{self._bounds(inner['generics'], owner)}({inputs}) -> {output}"
            case "struct_field":
                yield f"{path}: {self._spell(inner, owner)}"
            case "constant" | "static" | "type_alias" | "assoc_const" | "assoc_type":
                yield f"{path}: {self._spell(inner['type'], owner)}"

    def _children(self, numbers: Json, path: str, owner: str, all_public: bool = False) -> Iterator[str]:
        for child in filter(None, map(self.item, numbers)):
            if not all_public and child["visibility"] != "public":
                continue
            if (use := child["inner"].get("use")) is None:
                yield from self.walk(child, f"{path}::{child['name']}", owner)
            elif (target := self.item(use["id"])) is not None:
                yield from self.walk(target, path if use["is_glob"] else f"{path}::{use['name']}")
            elif not use["is_glob"]:
                yield f"use {path}::{use['name']}"

    def _implementations(self, numbers: Json, path: str) -> Iterator[str]:
        for block in (self.item(number)["inner"]["impl"] for number in numbers):
            owner = self._spell(block["for"], "Self")
            if block["trait"] is None:
                yield from self._children(block["items"], path, owner)
            elif not block["is_synthetic"] and block["blanket_impl"] is None and self._is_public(block):
                name = self._spell(block["trait"], owner)
                if name not in UNSTABLE_TRAITS:
                    yield f"impl {name} for {owner}"
                    types = [n for n in block["items"] if "assoc_type" in self.item(n)["inner"]]
                    yield from self._children(types, f"<{owner} as {name}>", owner, all_public=True)

    def _is_public(self, node: Json) -> bool:
        """Whether it names no private type or trait."""
        if isinstance(node, list):
            return all(map(self._is_public, node))
        if not isinstance(node, dict):
            return True
        named = self.item(node.get("id")) if "path" in node else None
        if named is not None and named["crate_id"] == 0 and named["visibility"] != "public":
            return False
        return self._is_public(list(node.values()))

    def _bounds(self, generics: Json, owner: str) -> str:
        """The same whether a bound stands in the brackets or after `where`."""
        types = [(p["name"], p["kind"]["type"]) for p in generics["params"] if "type" in p["kind"]]
        bounds = [(name, kind["bounds"]) for name, kind in types if not kind["is_synthetic"]]
        stated = filter(None, (clause.get("bound_predicate") for clause in generics["where_predicates"]))
        bounds += [(self._spell(clause["type"], owner), clause["bounds"]) for clause in stated]
        each = sorted(f"{name}: {self._spell(bound, owner)}" for name, listed in bounds for bound in listed)
        return f"<{', '.join(each)}>" if each else ""

    def _spell(self, node: Json, owner: str) -> str:
        """A type has its own name, however it was imported. Lifetimes but 'static are left out."""
        match node:
            case {"generic": "Self"}:
                return owner
            case {"path": str(written), "id": number, "args": arguments}:
                name = self._paths.get(str(number), {"path": written.split("::")})["path"][-1]
                spelt = self._spell(arguments, owner)
                return f"{name}<{spelt}>" if spelt else str(name)
            case {"borrowed_ref": {"lifetime": lifetime, "is_mutable": is_mutable, "type": target}}:
                prefix = "&" + "'static " * (lifetime == "'static") + "mut " * is_mutable
                return str(prefix + self._spell(target, owner))
            case {"array": {"type": element, "len": length}}:
                return f"[{self._spell(element, owner)}; {length}]"
            case {"slice": element}:
                return f"[{self._spell(element, owner)}]"
            case {"tuple": elements}:
                return f"({self._spell(elements, owner)})"
            case {"impl_trait": bounds}:
                return "impl " + " + ".join(sorted(self._spell(bound, owner) for bound in bounds))
            case {"trait_bound": {"trait": trait, "modifier": modifier}}:
                return ("?" if modifier == "maybe" else "") + self._spell(trait, owner)
            case dict():
                return self._spell(list(node.values()), owner)
            case list():
                return ", ".join(filter(None, (self._spell(part, owner) for part in node)))
            case str() if node == "'static" or not node.startswith("'"):
                return str(node)
        return ""


def _fields(kind: Json) -> Json:
    match kind:
        case {"tuple": fields} | {"plain": {"fields": fields}} | {"struct": {"fields": fields}}:
            return fields
    return []
