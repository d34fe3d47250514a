"""Lists what programs may rely on in the execplan package, one fact to a line. Run it to write the list of a release."""

import ast
import dataclasses
import inspect
import textwrap

import execplan


def public_facts():
    """Return the facts about every name that the package exports."""
    facts = []
    for name in execplan.__all__:
        value = getattr(execplan, name)
        facts.append(f"{name} exists")
        if inspect.isclass(value):
            facts += class_facts(name, value)
        else:
            facts += signature_facts(name, value)
    return sorted(set(facts))


def class_facts(name, cls):
    facts = [f"{name} is a {base.__name__}" for base in cls.__mro__[1:] if is_public(base.__name__)]
    if dataclasses.is_dataclass(cls):
        facts += [f"{name}.{field.name} exists" for field in dataclasses.fields(cls) if is_public(field.name)]
    for owner in cls.__mro__:
        if not owner.__module__.startswith("execplan"):
            continue
        facts += [f"{name}.{attribute} exists" for attribute in assigned_attributes(owner)]
        for member_name, member in vars(owner).items():
            is_special_method = member_name.endswith("__") and inspect.isfunction(member)
            if is_public(member_name) or is_special_method:
                facts.append(f"{name}.{member_name} exists")
                facts += signature_facts(f"{name}.{member_name}", getattr(cls, member_name))
    return facts


def assigned_attributes(cls):
    """Return the public attributes that a class's methods assign to self."""
    source = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    stored = [node for node in ast.walk(source) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    return [node.attr for node in stored if ast.unparse(node.value) == "self" and is_public(node.attr)]


def signature_facts(name, function):
    if not inspect.isfunction(function) and not inspect.ismethod(function):
        return []
    facts = [f"{name} is a function"]
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_POSITIONAL:
            facts.append(f"{name} takes any further arguments")
        elif parameter.kind is parameter.VAR_KEYWORD:
            facts.append(f"{name} takes any further keywords")
        else:
            facts += parameter_facts(name, position, parameter)
    return facts


def parameter_facts(name, position, parameter):
    facts = [f"{name} takes {parameter.name}"]
    if parameter.kind is not parameter.KEYWORD_ONLY:
        facts.append(f"{name} takes {parameter.name} at position {position}")
    if parameter.default is parameter.empty:
        facts.append(f"{name} requires {parameter.name}")
    else:
        facts.append(f"{name} defaults {parameter.name} to {parameter.default!r}")
    return facts


def is_public(name):
    return not name.startswith("_")


if __name__ == "__main__":
    print("\n".join(public_facts()))
