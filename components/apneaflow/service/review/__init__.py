"""Manual scoring: a person sees a kept night, corrects it and signs it."""
