"""Extensions for Griffe, which reads the package's source for the manual's reference."""

import inspect

import griffe

import qap_jax


class Examples(griffe.Extension):
    """Shows a docstring's `Example:` as code. Griffe knows that section only as `Examples:`."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is not None:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


class Constructors(griffe.Extension):
    """Gives each method and local search its constructor.

    These classes become dataclasses with no decorator, so their source shows no constructor. With one, the reference
    shows the parameters' defaults, and the strict build checks each docstring's `Args:` against the parameters.
    """

    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for name in qap_jax.__all__:
            value = getattr(qap_jax, name)
            if inspect.isclass(value) and issubclass(value, qap_jax.methods.Method | qap_jax.local_search.LocalSearch):
                documented = pkg[name].final_target
                documented.set_member("__init__", _constructor(value, documented))


def _constructor(actual: type, documented: griffe.Class) -> griffe.Function:
    parameters = [
        griffe.Parameter(
            name,
            annotation=documented.all_members[name].annotation,
            kind=griffe.ParameterKind.keyword_only,
            default=_short_form(parameter.default),
        )
        for name, parameter in inspect.signature(actual).parameters.items()
    ]
    own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
    return griffe.Function("__init__", parameters=griffe.Parameters(own, *parameters))


def _short_form(default: object) -> str:
    """A default as one would type it. A local search shows only the parameters that differ from its own defaults."""
    if not isinstance(default, qap_jax.local_search.LocalSearch):
        return repr(default)
    usual = inspect.signature(type(default)).parameters
    changed = [f"{name}={value!r}" for name in usual if (value := getattr(default, name)) != usual[name].default]
    return f"{type(default).__name__}({', '.join(changed)})"
