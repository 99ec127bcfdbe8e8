"""Reading people's rankings of objects: from a form's answers, or from a PrefLib file."""
