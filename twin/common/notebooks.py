"""How cases, plans and studies show themselves in a notebook."""


class ShownInNotebooks:
    """A mixin that makes Jupyter show an object as HTML."""

    def _repr_html_(self) -> str:
        from twin.reporting.notebook import as_html

        return as_html(self)
