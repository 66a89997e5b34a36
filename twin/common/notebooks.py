"""How cases, plans and studies show themselves in a notebook."""


class ShownInNotebooks:
    def _repr_html_(self) -> str:
        from twin.reporting.notebook import as_html

        return as_html(self)
