"""Planning under the plain rules, where only the week in which a lot ripens matters."""
