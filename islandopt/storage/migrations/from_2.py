"""Format 2 to 3. A checkpoint's islands become data, in the place of a mix, a number for its rules, and guesses.

Rules 1 were those of format 1, which a run kept when it was stored again in format 2.
"""

from ...support import Plain

Content = dict[str, Plain]

_OF_FRONTS = {"GDE3()": "gde3", "NSGA3()": "nsga3"}  # the default for several objectives


def _identity(old: Content) -> Content:
    """`mofss` has since got other rules by default. Those that it had were not written out."""
    texts = [
        f"{text[:-1]}, rules='own')" if text.startswith("MOFSS(") and "rules=" not in text else text
        for text in old["algorithm"]
    ]
    return {**old, "algorithm": texts}


def checkpoint(old: Content) -> Content:
    identity, mix, rules = _identity(old["identity"]), old["mix"], old.get("rules", 1)
    common = {"pipelined": old["sequence"] is not None, "every": mix["every"] if mix else 1}
    roles = [role | common for role in mix["roles"]] if mix else []
    for slot in range(0 if mix else identity["islands"]):
        text = identity["algorithm"][slot % len(identity["algorithm"])]
        settings = {"rules": "own"} if rules == 1 and text.startswith("MOFSS(") else {}
        role = {"algorithm": _OF_FRONTS.get(text, ""), "slot": slot, "compiled": text.startswith("CompiledCMAES(")}
        roles.append(role | common | {"settings": settings})
    for island, role in enumerate(roles):
        role["population"] = identity["population"][island % len(identity["population"])]
    search = {
        "roles": roles,
        "unit": mix["unit"] if mix else 0,
        "budget": old["max_evals"],
        "concurrency": identity.pop("concurrency", None),
        "scales_by_x0": rules > 1,
        "repairs_integers": False,
    }
    kept = {name: value for name, value in old.items() if name not in ("mix", "rules", "sequence")}
    pipeline = old["sequence"] and {name: value for name, value in old["sequence"].items() if name != "lag"}
    return kept | {"identity": identity, "search": search, "pipeline": pipeline}


def comparison(old: Content) -> Content:
    identity = _identity(old["identity"])
    by_default = any(text.startswith("Handover(") for text in identity["migration"])
    return {name: value for name, value in old.items() if name != "rules"} | {
        "identity": identity,
        "earlier_default": by_default or (old.get("rules", 1) == 1 and identity["algorithm"][0].startswith("CMAES(")),
    }
