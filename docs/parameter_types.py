"""A griffe extension for the API reference."""

import griffe


class OwnTypes(griffe.Extension):
    """Give parameters that share a description their own types, where griffe gives all the first one's."""

    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        for section in func.docstring.parsed if func.docstring else ():
            if isinstance(section, griffe.DocstringSectionParameters):
                for described in section.value:
                    if described.name in func.parameters:
                        declared = func.parameters[described.name]
                        described.annotation, described.value = declared.annotation, declared.default
