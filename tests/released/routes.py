"""The facts of an OpenAPI description: routes, parameters, and the fields of requests and responses."""

import re
from typing import Any

from .facts import REQUIRED, STEP, VALUE, Facts

Json = Any
# What a reader of a response may rely on.
ALWAYS, NEVER_NULL = "always", "never null"


def of_api(description: Json) -> Facts:
    schemas = description["components"]["schemas"]
    taken, given = _Schemas(schemas, is_response=False), _Schemas(schemas, is_response=True)
    facts = given.facts("problem", schemas["Problem"])
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            # A caller never sends the name of a path's parameter.
            route = f"{method.upper()} {re.sub(r'{.*?}', '{}', path)}"
            facts[route] = set()
            for parameter in operation.get("parameters", []):
                if parameter["in"] != "path":
                    name = f"{route}{STEP}{parameter['in']} {parameter['name']}"
                    facts |= taken.facts(name, parameter["schema"])
                    facts[name] |= {REQUIRED} if parameter.get("required") else set()
            if "requestBody" in operation:
                body = operation["requestBody"]
                facts |= taken.of_body(f"{route}{STEP}request", body)
                facts[f"{route}{STEP}request"] |= {REQUIRED} if body.get("required") else set()
            for status, response in operation["responses"].items():
                if status != "default":
                    facts |= given.of_body(f"{route}{STEP}{status}", response)
    return facts


class _Schemas:
    def __init__(self, named: Json, *, is_response: bool) -> None:
        self._named, self._is_response = named, is_response
        self._present = ALWAYS if is_response else REQUIRED

    def of_body(self, name: str, body: Json) -> Facts:
        facts: Facts = {name: set()}
        for media_type, content in body.get("content", {}).items():
            facts |= self.facts(f"{name}{STEP}{media_type}", content.get("schema", {}))
        return facts

    def facts(self, name: str, schema: Json, within: tuple[str, ...] = ()) -> Facts:
        if (reference := schema.get("$ref")) in within:
            return {name: set()}
        if reference is not None:
            return self.facts(name, self._named[reference.rpartition("/")[2]], (*within, reference))
        if "allOf" in schema:
            return _union([self.facts(name, part, within) for part in schema["allOf"]])
        if choices := schema.get("oneOf", schema.get("anyOf")):
            return self._either(name, choices, within)

        facts = {name: self._traits(schema)}
        for field, inner in schema.get("properties", {}).items():
            facts |= self.facts(f"{name}{STEP}{field}", inner, within)
            facts[f"{name}{STEP}{field}"] |= {self._present} if field in schema.get("required", []) else set()
        for keyword, step in (("items", "[]"), ("additionalProperties", "*")):
            if isinstance(schema.get(keyword), dict):
                facts |= self.facts(f"{name}{STEP}{step}", schema[keyword], within)
        return facts

    def _traits(self, schema: Json) -> set[str]:
        stated = schema.get("type", [])
        types = {stated} if isinstance(stated, str) else set(stated)
        if self._is_response and types:
            types = types - {"null"} if "null" in types else types | {NEVER_NULL}
        return types | {f"{VALUE}{value}" for value in schema.get("enum", [])}

    def _either(self, name: str, choices: Json, within: tuple[str, ...]) -> Facts:
        """Some traits hold only if every choice has them. Null has no fields, and counts for none."""
        each = [self.facts(name, choice, within) for choice in choices]
        filled = [facts for facts, choice in zip(each, choices, strict=True) if choice.get("type") != "null"]
        merged = _union(each)
        for key, traits in merged.items():
            if any(key in facts and NEVER_NULL not in facts[key] for facts in each):
                traits.discard(NEVER_NULL)
            if any(self._present not in facts.get(key, ()) for facts in filled):
                traits.discard(self._present)
        return merged


def _union(parts: list[Facts]) -> Facts:
    merged: Facts = {}
    for facts in parts:
        for name, traits in facts.items():
            merged.setdefault(name, set()).update(traits)
    return merged
