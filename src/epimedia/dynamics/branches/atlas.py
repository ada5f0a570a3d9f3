"""All the sheets of a family, and which of them an equilibrium lies on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sympy import Symbol

from epimedia.dynamics.branches.sheet import FLOOR, Rest, Sheet
from epimedia.dynamics.faces import face_of, lasting_zeros
from epimedia.dynamics.family import Family
from epimedia.dynamics.pieces import Piece, pieces_of
from epimedia.engine.solve import Array
from epimedia.model.evaluate import Evaluator

_FAINT = 10 * FLOOR


@dataclass(frozen=True, eq=False)
class Seed:
    """An equilibrium, or a place near one."""

    state: Array
    parameters: Array
    slides: bool = False
    in_continuum: bool = False


class Atlas:
    def __init__(self, family: Family, seeds: Sequence[Seed], start: Array) -> None:
        self.family, self.typical = family, _typical_sizes(seeds, start, family.is_signed)
        pieces = pieces_of(family.field) or [Piece(family.field.rates)]
        self.pieces = [piece for piece in pieces if len(piece.surfaces) == len(piece.weights)]
        self._sheets: dict[tuple[Piece, tuple[Symbol, ...]], Sheet] = {}

    @property
    def sheets(self) -> list[Sheet]:
        """Of each piece, inside the region and on each face met so far."""
        faces = dict.fromkeys([(), *(sheet.face.zero for sheet in self._sheets.values())])
        return list(
            dict.fromkeys(self.sheet(piece, zero) for piece in self.pieces for zero in faces)
        )

    def snapped(self, rest: Rest, within: float = _FAINT) -> Seed:
        """With the states that are all but 0 put at 0."""
        state = np.where(abs(rest.state) < within * self.typical, 0, rest.state)
        return Seed(state, rest.parameters, bool(rest.sheet.piece.weights))

    def face_beside(self, rest: Rest, within: float = _FAINT) -> Seed | None:
        """The point on a face that `rest` has all but reached, if it has."""
        seed = self.snapped(rest, within)
        return (
            seed if len(self.sheet_on(rest.sheet.piece, seed).zero) > len(rest.sheet.zero) else None
        )

    def sheet(self, piece: Piece, zero: tuple[Symbol, ...]) -> Sheet:
        if (piece, zero) not in self._sheets:
            field = replace(self.family.field, rates=piece.rates)
            lasting = lasting_zeros(field, zero)
            if (piece, lasting) not in self._sheets:
                face = face_of(self.family, field, lasting, self.typical)
                self._sheets[piece, lasting] = Sheet(self.family, piece, face, self.typical)
            self._sheets[piece, zero] = self._sheets[piece, lasting]
        return self._sheets[piece, zero]

    def sheets_of(self, seed: Seed) -> list[Sheet]:
        """The one that it lies on, or all those that it may slide on."""
        if seed.slides:
            return [self.sheet_on(piece, seed) for piece in self.pieces if piece.weights]
        family = self.family
        inside = np.where(seed.state == 0, 1e-100 * self.typical, seed.state)
        symbols = (*family.field.states, *family.parameters)
        value = Evaluator(dict(zip(symbols, (*inside, *seed.parameters), strict=True)))
        for piece in self.pieces:
            if not piece.weights and all(value(test) >= 0 for test in piece.conditions):
                return [self.sheet_on(piece, seed)]
        return []

    def sheet_on(self, piece: Piece, seed: Seed) -> Sheet:
        """States that can drive one another below 0 make no face, since cycles may leave it."""
        family = self.family
        sheet = self.sheet(piece, family.absent(seed.state == 0))
        absent = tuple(x for x in sheet.face.zero if x in family.infected)
        across = sheet.at(sheet.coordinates(seed.state), seed.parameters).across
        return self.sheet(piece, absent) if (across < np.diag(np.diag(across))).any() else sheet


def _typical_sizes(seeds: Sequence[Seed], start: Array, is_signed: np.ndarray) -> Array:
    states = abs(np.array([seed.state for seed in seeds]).reshape(-1, len(start)))
    sizes = np.where(start != 0, abs(start), max(states.max(initial=0), abs(start).sum()) or 1.0)
    # What is this small is 0 but for rounding, or is on its way through 0.
    for k, least in enumerate(np.where(is_signed, 1e-9, 1e-30) * sizes):
        if (present := states[states[:, k] > least, k]).size:
            sizes[k] = np.median(present)
    return sizes
