"""The text of -help."""

from __future__ import annotations

from typing import Any

from ..case.options import list_options

_OPENING = """\
Solves, with adaptive finite elements on separate meshes of the bulk and the surface,

    bulk      c ∂t u − ∇·(α∇u)       + r u      = f   in Ω
    surface   c ∂t p − ∇_Γ·(κ∇_Γ p) + r p + λ  = g   on Γ
    coupling  u = p on Γ, with multiplier λ = α ∂_ν u

Option prefixes:
  -dynbc_              the keys of the case file, listed below; they win over the file
  (none)               the saddle-point solver: -ksp_rtol, -ksp_view, -fieldsplit_…
  -bulk_, -surface_    the two meshes: -bulk_dm_view, -bulk_dm_adaptor

Options also come from -options_file FILE and from PETSC_OPTIONS.
`dynbc run CASE -help all` runs the case without writing results, while PETSc lists its own options.

Keys of the case, with the file's value or else the default; "none" unsets an optional key:"""


def describe_options(document: dict[str, Any]) -> str:
    options = list_options(document)
    width = max(len(option.name) for option in options)
    lines, table = [_OPENING], ""
    for option in options:
        if option.path[0] != table:
            table = option.path[0]
            lines.append("")
        value = "" if option.value is None else str(option.value).lower() if option.value is False else option.value
        lines.append(f"  {option.name:<{width}}  {option.kind.name.lower():<10}  {value}".rstrip())
    return "\n".join(lines)
